//! A workflow's inputs, and the values given for them.

use crate::{Name, Value, Workflow, text};

#[derive(Debug)]
pub struct Input {
    pub name: Name,
    pub kind: InputType,
    pub default: Option<Value>,
    pub description: Option<String>,
    pub choices: Option<Vec<Value>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InputType {
    String,
    Integer,
    Number,
    Boolean,
    Array,
    Object,
    Any,
}

impl InputType {
    pub const NAMES: [(&str, InputType); 7] = [
        ("string", Self::String),
        ("integer", Self::Integer),
        ("number", Self::Number),
        ("boolean", Self::Boolean),
        ("array", Self::Array),
        ("object", Self::Object),
        ("any", Self::Any),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    pub(crate) fn admits(self, value: &Value) -> bool {
        match self {
            Self::String => matches!(value, Value::Text(_)),
            Self::Integer => matches!(value, Value::Int(_)),
            Self::Number => value.number().is_some(),
            Self::Boolean => matches!(value, Value::Bool(_)),
            Self::Array => matches!(value, Value::List(_)),
            Self::Object => matches!(value, Value::Map(_)),
            Self::Any => true,
        }
    }
}

impl Input {
    /// Reads a value from the command line. Text that is not of the input's type stays text, for `accept` to refuse.
    pub fn read(&self, text: &str) -> Value {
        let parsed = match self.kind {
            InputType::String => None,
            InputType::Integer => text.trim().parse().ok().map(Value::Int).or_else(|| Value::from_json(text).ok()),
            InputType::Boolean => text.trim().to_lowercase().parse().ok().map(Value::Bool),
            _ => Value::from_json(text).ok(),
        };
        parsed.unwrap_or_else(|| text.into())
    }

    pub(crate) fn accept(&self, value: &Value) -> Result<Value, String> {
        let name = &self.name;
        value.check().map_err(|problem| format!("the input `{name}` {problem}"))?;
        let value = match *value {
            // Otherwise `inputs.x / 2` would depend on whether the caller wrote 3 or 3.0.
            Value::Int(n) if self.kind == InputType::Number && n.unsigned_abs() < 1 << 53 => Value::Float(n as f64),
            _ => value.clone(),
        };
        if matches!((self.kind, &value), (InputType::Integer, Value::UInt(_))) {
            return Err(format!("the input `{name}` is too large for an integer, which has 64 bits with a sign"));
        }
        if value.is_null() && self.kind != InputType::Any {
            return Err(format!(
                "the input `{name}` must be of type {}, not null; leave it out to get its default",
                self.kind.name()
            ));
        }
        if !self.kind.admits(&value) {
            return Err(format!(
                "the input `{name}` must be of type {}, but {} is {}",
                self.kind.name(),
                value.brief(),
                value.kind()
            ));
        }
        match &self.choices {
            Some(choices) if !choices.contains(&value) => {
                let choices: Vec<_> = choices.iter().map(Value::brief).collect();
                Err(format!("the input `{name}` must be one of {}, not {}", choices.join(", "), value.brief()))
            }
            _ => Ok(value),
        }
    }
}

impl Workflow {
    pub fn input(&self, name: &str) -> Option<&Input> {
        self.inputs.iter().find(|input| &*input.name == name)
    }

    pub(crate) fn unknown_input(&self, name: &str) -> String {
        let hint = text::suggest(name, self.inputs.iter().map(|input| &*input.name));
        format!("the workflow `{}` has no input `{name}`; {hint}", self.name)
    }

    /// All inputs, with their defaults, from the map `given`; or everything that is wrong with it.
    pub fn resolve_inputs(&self, given: &Value) -> Result<Value, Vec<String>> {
        if !matches!(given, Value::Map(_) | Value::Null) {
            return Err(vec![format!("the inputs must be a map of names to values, not {}", given.kind())]);
        }
        let unknown = given.entries().iter().filter(|(name, _)| self.input(name).is_none());
        let mut problems: Vec<_> = unknown.map(|(name, _)| self.unknown_input(name)).collect();
        let mut values = Vec::new();
        for input in &self.inputs {
            let about = input.description.as_ref().map(|text| format!(": {text}")).unwrap_or_default();
            let value = given.get(&input.name).or(input.default.as_ref());
            let missing = || format!("the input `{}` ({}{about}) is required", input.name, input.kind.name());
            match value.ok_or_else(missing).and_then(|value| input.accept(value)) {
                Ok(value) => values.push((input.name.clone(), value)),
                Err(problem) => problems.push(problem),
            }
        }
        if problems.is_empty() { Ok(Value::map(values)) } else { Err(problems) }
    }
}
