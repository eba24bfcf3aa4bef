//! Checks an input against an activity's JSON Schema. The schema comes from the plugin, so it is not trusted either.

use serde_json::Value;

use crate::{Failure, kind};

/// How many subschemas may apply to one value. References can make that endless or astronomical in a few lines.
const MOST_APPLIED: usize = 2000;
const DEEPEST: usize = 64;

pub(crate) struct Validator(jsonschema::Validator);

impl Validator {
    pub fn new(schema: &Value) -> Result<Self, String> {
        let options = jsonschema::options()
            .with_pattern_options(jsonschema::PatternOptions::regex())
            .should_validate_formats(false);
        options.build(schema).map(Self).map_err(|error| error.to_string())
    }

    pub fn check(&self, input: &Value) -> Result<(), Failure> {
        let Err(error) = self.0.validate(input) else { return Ok(()) };
        let place = error.instance_path().to_string().replace('/', ".");
        let is_short = error.instance().to_string().len() <= 100;
        let problem = if is_short { error.to_string() } else { error.masked_with("the value").to_string() };
        Err(Failure::new(
            kind::INVALID_INPUT,
            format!("`with{place}`: {}", &problem[..problem.floor_char_boundary(1000)]),
        ))
    }
}

/// Refuses a schema that could keep the validator busy for ever.
pub(crate) fn vet(root: &Value) -> Result<(), &'static str> {
    let (mut open, mut total) = (vec![root], 0);
    while let Some(value) = open.pop() {
        match value {
            Value::Object(schema) => {
                let mut applied = 0;
                count_applied(root, value, DEEPEST, &mut applied)?;
                total += applied;
                open.extend(
                    schema
                        .iter()
                        .filter(|(key, _)| !matches!(key.as_str(), "default" | "examples" | "const" | "enum"))
                        .map(|(_, inner)| inner),
                );
            }
            Value::Array(items) => open.extend(items),
            _ => {}
        }
        if total > 500 * MOST_APPLIED {
            return Err("is too complex");
        }
    }
    Ok(())
}

fn count_applied(root: &Value, schema: &Value, depth: usize, applied: &mut usize) -> Result<(), &'static str> {
    *applied += 1;
    let depth = depth
        .checked_sub(1)
        .filter(|_| *applied <= MOST_APPLIED)
        .ok_or("refers to itself in a circle, or is too complex")?;
    for (key, value) in schema.as_object().into_iter().flatten() {
        let inner: Vec<&Value> = match (key.as_str(), value) {
            ("$ref", Value::String(pointer)) => {
                vec![
                    pointer
                        .strip_prefix('#')
                        .and_then(|path| root.pointer(path))
                        .ok_or("has a `$ref` that does not point into it")?,
                ]
            }
            ("$dynamicRef" | "$recursiveRef", Value::String(_)) => return Err("has a dynamic reference"),
            ("$id", Value::String(_)) if !std::ptr::eq(schema, root) => return Err("has an `$id` below its top"),
            ("allOf" | "anyOf" | "oneOf", Value::Array(options)) => options.iter().collect(),
            ("dependentSchemas" | "dependencies", Value::Object(options)) => options.values().collect(),
            ("not" | "if" | "then" | "else", _) => vec![value],
            _ => continue,
        };
        inner.into_iter().try_for_each(|inner| count_applied(root, inner, depth, applied))?;
    }
    Ok(())
}
