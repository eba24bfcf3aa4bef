//! What `#[activity]` expands to.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Error, Result};

pub trait Activity {
    const NAME: &'static str;

    fn signature() -> Signature;

    fn run(json: &str) -> Result<String>;
}

#[derive(Default)]
pub struct Signature {
    pub summary: &'static str,
    pub input: Option<Value>,
    pub output: Option<Value>,
}

impl Signature {
    pub fn of<Input: JsonSchema, Output: JsonSchema>(summary: &'static str) -> Self {
        let settings = SchemaSettings::draft2020_12().with(|settings| settings.meta_schema = None);
        let mut input = settings.clone().for_deserialize().into_generator().into_root_schema_for::<Input>();
        let mut output = settings.for_serialize().into_generator().into_root_schema_for::<Output>();
        input.remove("title");
        output.remove("title");
        let mut output = output.to_value();
        close(&mut output);
        Self { summary, input: Some(input.to_value()), output: Some(output) }
    }
}

/// A struct writes no fields but its own. Saying so lets `wfhost check` catch a misspelt one.
fn close(schema: &mut Value) {
    let Some(schema) = schema.as_object_mut() else { return };
    if schema.contains_key("properties")
        && !["additionalProperties", "oneOf", "anyOf", "allOf", "$ref"].iter().any(|key| schema.contains_key(*key))
    {
        schema.insert("additionalProperties".into(), false.into());
    }
    for (key, inner) in schema {
        match (key.as_str(), inner) {
            ("properties" | "$defs", Value::Object(named)) => named.values_mut().for_each(close),
            ("items", item) => close(item),
            _ => {}
        }
    }
}

pub fn with_json<Input: DeserializeOwned, Output: Serialize>(
    json: &str,
    run: impl FnOnce(Input) -> Result<Output>,
) -> Result<String> {
    let input = serde_json::from_str(json).map_err(|error| Error::new("invalid-input", error))?;
    serde_json::to_string(&run(input)?).map_err(|error| Error::new("invalid-output", error))
}
