//! Holds a partly known value against a JSON Schema.
//!
//! A validator needs the whole value. This looks at the parts that are written out, and at the keywords that it
//! understands, and is silent on the rest: what it reports is sure to fail.

use crate::{Name, Template, Value, text};

/// Bounds the walk, since a plugin's schema may refer to itself or branch without end.
const MOST_VISITS: usize = 20_000;
const DEEPEST: usize = 64;

pub(super) struct Mismatch {
    /// The key of `with` that it lies under.
    pub key: Option<Name>,
    pub message: String,
    pub hint: Option<String>,
}

pub(super) struct Walk<'a> {
    root: &'a Value,
    visits: usize,
    /// The JSON types that an expression may give, where they are known.
    types_of: &'a dyn Fn(&crate::Expr) -> Option<Vec<String>>,
}

impl<'a> Walk<'a> {
    pub fn new(root: &'a Value, types_of: &'a dyn Fn(&crate::Expr) -> Option<Vec<String>>) -> Self {
        Self { root, visits: 0, types_of }
    }

    pub fn mismatches(&mut self, schema: &'a Value, value: &Template, path: &mut Vec<Name>) -> Vec<Mismatch> {
        self.visits += 1;
        if self.visits > MOST_VISITS || path.len() > DEEPEST {
            return Vec::new();
        }
        let schema = resolve(self.root, schema);
        let here = |message: String, hint| {
            let place: String = path.iter().map(|key| format!(".{key}")).collect();
            vec![Mismatch { key: path.first().cloned(), message: format!("`with{place}` {message}"), hint }]
        };
        if let (Some(wanted), Some(given)) = (types(schema), self.types_of(value)) {
            // `2.0` is an integer to a schema, so only a value in hand can tell the two apart.
            let numeric = |kind: &str| kind == "integer" || (kind == "number" && value.literal().is_none());
            let fits = |given: &String| {
                wanted.contains(given)
                    || (numeric(given) && wanted.iter().any(|kind| kind == "number" || kind == "integer"))
            };
            if !given.iter().any(fits) {
                return here(
                    format!("must be of type {}, but is of type {}", wanted.join(" or "), given.join(" or ")),
                    None,
                );
            }
        }
        if let Some((message, hint)) = value.literal().and_then(|value| literal_mismatch(schema, value)) {
            return here(message, hint);
        }
        let Some(Value::List(options)) = schema.get("anyOf").or(schema.get("oneOf")) else {
            return self.parts(schema, value, path);
        };
        if let (Some(choices), Some(value)) =
            (options.iter().map(|option| option.get("const").cloned()).collect::<Option<Vec<_>>>(), value.literal())
        {
            return not_among(&choices, value).map_or_else(Vec::new, |(message, hint)| here(message, hint));
        }
        self.visits += 100;
        let failures: Vec<_> = options.iter().map(|option| self.mismatches(option, value, path)).collect();
        let wrong_type = |failure: &Vec<Mismatch>| failure.iter().any(|one| one.message.contains("must be of type"));
        failures.into_iter().min_by_key(|failure| (wrong_type(failure), failure.len())).unwrap_or_default()
    }

    fn parts(&mut self, schema: &'a Value, value: &Template, path: &mut Vec<Name>) -> Vec<Mismatch> {
        let mut found = Vec::new();
        let mut descend = |walk: &mut Self, path: &mut Vec<Name>, key: Name, schema: &'a Value, value: &Template| {
            path.push(key);
            found.extend(walk.mismatches(schema, value, path));
            path.pop();
        };
        let items = match value {
            Template::List(items) => items.clone(),
            Template::Literal(Value::List(items)) => items.iter().cloned().map(Template::Literal).collect(),
            _ => Vec::new(),
        };
        for (at, item) in items.iter().enumerate() {
            if let Some(schema) = item_schema(schema, at) {
                descend(self, path, at.to_string().into(), schema, item);
            }
        }
        let Some(entries) = value.entries() else { return found };
        let place: String = path.iter().map(|key| format!(".{key}")).collect();
        let mut own = Vec::new();
        for (key, value) in &entries {
            match field_schema(schema, key) {
                Ok(Some(schema)) => descend(self, path, key.clone(), schema, value),
                Ok(None) => {}
                Err(hint) => own.push(Mismatch {
                    key: path.first().or(Some(key)).cloned(),
                    message: format!("`with{place}` takes no key `{key}`"),
                    hint: Some(hint),
                }),
            }
        }
        if let Some(Value::List(required)) = schema.get("required") {
            let missing = required
                .iter()
                .filter_map(Value::as_str)
                .filter(|key| !entries.iter().any(|(given, _)| &**given == *key));
            own.extend(missing.map(|key| Mismatch {
                key: path.first().cloned(),
                message: format!("`with{place}` lacks the key `{key}`"),
                hint: None,
            }));
        }
        found.extend(own);
        found
    }

    fn types_of(&self, value: &Template) -> Option<Vec<String>> {
        let kind = match value {
            Template::Expr(expr) => return (self.types_of)(expr),
            Template::Text(_) | Template::Literal(Value::Text(_)) => "string",
            Template::List(_) | Template::Literal(Value::List(_)) => "array",
            Template::Map(_) | Template::Literal(Value::Map(_)) => "object",
            Template::Literal(Value::Bool(_)) => "boolean",
            Template::Literal(Value::Float(n)) if n.fract() != 0.0 => "number",
            Template::Literal(_) => "integer",
        };
        Some(vec![kind.to_owned()])
    }
}

fn literal_mismatch(schema: &Value, value: &Value) -> Option<(String, Option<String>)> {
    let bound = |key| {
        schema.get(key).zip(value.number()).and_then(|(bound, n)| Some((bound, n.partial_cmp(&bound.number()?)?)))
    };
    match (schema.get("enum"), schema.get("const"), bound("minimum"), bound("maximum")) {
        (Some(Value::List(choices)), ..) => not_among(choices, value),
        (_, Some(only), ..) => not_among(std::slice::from_ref(only), value),
        (_, _, Some((least, std::cmp::Ordering::Less)), _) => Some((format!("must be at least {least}"), None)),
        (.., Some((most, std::cmp::Ordering::Greater))) => Some((format!("must be at most {most}"), None)),
        _ => None,
    }
}

fn not_among(choices: &[Value], value: &Value) -> Option<(String, Option<String>)> {
    let word = |value: &Value| value.as_str().map_or_else(|| value.brief(), str::to_owned);
    (!choices.contains(value)).then(|| {
        let words: Vec<_> = choices.iter().map(word).collect();
        (format!("cannot be {}", value.brief()), Some(text::suggest(&word(value), words.iter().map(String::as_str))))
    })
}

/// Follows `$ref`s into the same document.
pub(super) fn resolve<'a>(root: &'a Value, mut schema: &'a Value) -> &'a Value {
    for _ in 0..DEEPEST {
        let Some(pointer) = schema.get("$ref").and_then(Value::as_str) else { return schema };
        let target = pointer.strip_prefix('#').filter(|path| path.is_empty() || path.starts_with('/'));
        schema = target.and_then(|path| path.split('/').skip(1).try_fold(root, Value::get)).unwrap_or(&Value::Null);
    }
    &Value::Null
}

pub(super) fn types(schema: &Value) -> Option<Vec<String>> {
    match schema.get("type")? {
        Value::List(kinds) => Some(kinds.iter().filter_map(Value::as_str).map(str::to_owned).collect()),
        kind => Some(vec![kind.as_str()?.to_owned()]),
    }
}

pub(super) fn item_schema(schema: &Value, at: usize) -> Option<&Value> {
    match schema.get("prefixItems") {
        Some(Value::List(first)) if at < first.len() => first.get(at),
        _ => schema.get("items"),
    }
}

/// The schema of an object's field, if it has one. The error lists the fields, where no other is allowed.
pub(super) fn field_schema<'a>(schema: &'a Value, key: &str) -> Result<Option<&'a Value>, String> {
    let fields = schema.get("properties").unwrap_or(&Value::Null);
    match (fields.get(key), schema.get("additionalProperties")) {
        (Some(field), _) => Ok(Some(field)),
        _ if schema.get("patternProperties").is_some() => Ok(None),
        (None, Some(Value::Bool(false))) => Err(text::suggest(key, fields.entries().iter().map(|(name, _)| &**name))),
        (None, others) => Ok(others),
    }
}
