//! The manifest's JSON Schema, for editors.

use serde_json::{Value, json};

use super::keys::{Key, Keys, STEP, Shape, TOP};

pub fn json_schema() -> Value {
    let mut schema = table(TOP);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "A wfhost manifest".into();
    schema["definitions"] = json!({ "step": table(STEP) });
    schema
}

fn table(keys: Keys) -> Value {
    let property = |Key(name, shape, about): &Key| {
        let mut schema = of(shape);
        schema["description"] = (*about).into();
        (*name, schema)
    };
    let properties: Value = keys.iter().flat_map(|keys| keys.iter().map(property)).collect();
    json!({ "type": "object", "properties": properties, "additionalProperties": false })
}

fn of(shape: &Shape) -> Value {
    match shape {
        Shape::Any => json!({}),
        Shape::Text => json!({ "type": "string" }),
        Shape::Whole => json!({ "type": "integer", "minimum": 0 }),
        Shape::Number => json!({ "type": "number" }),
        Shape::Flag => json!({ "type": "boolean" }),
        Shape::Word(words) => json!({ "enum": words }),
        Shape::Table(keys) => table(keys),
        Shape::Step => json!({ "$ref": "#/definitions/step" }),
        Shape::Named(value) => json!({ "type": "object", "additionalProperties": of(value) }),
        Shape::OneOrMany(one) => json!({ "anyOf": [of(one), { "type": "array", "items": of(one) }] }),
        Shape::Either(shapes) => json!({ "anyOf": shapes.iter().map(of).collect::<Vec<_>>() }),
    }
}
