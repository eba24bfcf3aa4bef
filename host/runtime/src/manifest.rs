//! Builds a workflow in code. It becomes a manifest, so it has a manifest's checks and is kept with its runs as one is.

use serde::Serialize;

use crate::{Error, Result, Runtime, Workflow};

/// A workflow in the making. The keys are those of docs/manifest.md, and strings may hold `${…}`.
///
/// ```
/// use wfhost_runtime::{Manifest, StepSpec};
/// use serde_json::json;
///
/// let manifest = Manifest::new("greeting")
///     .input("name", json!({ "type": "string" }))
///     .step("greet", StepSpec::uses("std/print").with(json!({ "message": "Hello, ${inputs.name}" })).key("retry", 3))
///     .step("rest", StepSpec::default().needs(["greet"]).key("sleep", "1s"))
///     .output("said", "${steps.greet.output}");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Manifest {
    name: String,
    table: StepSpec,
}

/// One step in the making. The default does nothing, as a join does.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct StepSpec {
    keys: toml::Table,
    problem: Option<String>,
}

impl Manifest {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), table: StepSpec::default() }.entry("workflow", "name", name)
    }

    pub fn input(self, name: &str, declaration: impl Serialize) -> Self {
        self.entry("inputs", name, declaration)
    }

    /// A path, relative to the current folder, or a table.
    pub fn plugin(self, name: &str, declaration: impl Serialize) -> Self {
        self.entry("plugins", name, declaration)
    }

    pub fn step(self, id: &str, step: StepSpec) -> Self {
        Self { table: self.table.step(id, step), ..self }
    }

    pub fn output(self, name: &str, value: impl Serialize) -> Self {
        self.entry("outputs", name, value)
    }

    /// An entry of any top-level table, such as `("workflow", "mode", "sequence")` or `("state", "count", 0)`.
    pub fn entry(self, table: &str, key: &str, value: impl Serialize) -> Self {
        Self { table: self.table.nested(table, key, to_toml(value)), ..self }
    }
}

impl StepSpec {
    pub fn uses(activity: &str) -> Self {
        Self::default().key("uses", activity)
    }

    pub fn with(self, input: impl Serialize) -> Self {
        self.key("with", input)
    }

    pub fn needs<'a>(self, steps: impl IntoIterator<Item = &'a str>) -> Self {
        self.key("needs", Vec::from_iter(steps))
    }

    /// Makes this step a group, with `step` in it.
    pub fn step(mut self, id: &str, step: StepSpec) -> Self {
        self.problem = self.problem.or(step.problem);
        self.nested("steps", id, Ok(step.keys.into()))
    }

    /// Any key of a step, such as `("retry", 3)` or `("each", "${inputs.files}")`.
    pub fn key(mut self, key: &str, value: impl Serialize) -> Self {
        let added = add(&mut self.keys, key, to_toml(value));
        Self { problem: self.problem.or(added.err()), ..self }
    }

    fn nested(mut self, table: &str, key: &str, value: Result<toml::Value, String>) -> Self {
        let inner = self.keys.entry(table).or_insert_with(|| toml::Table::new().into()).as_table_mut();
        let added = inner.ok_or_else(|| format!("`{table}` is not a table")).and_then(|inner| add(inner, key, value));
        Self { problem: self.problem.or(added.err()), ..self }
    }
}

fn add(table: &mut toml::Table, key: &str, value: Result<toml::Value, String>) -> Result<(), String> {
    table.insert(key.to_owned(), value?).map_or(Ok(()), |_| Err(format!("`{key}` is given twice")))
}

fn to_toml(value: impl Serialize) -> Result<toml::Value, String> {
    fn convert(value: serde_json::Value) -> toml::Value {
        match value {
            serde_json::Value::Array(items) => items.into_iter().map(convert).collect::<Vec<_>>().into(),
            serde_json::Value::Object(entries) => {
                entries.into_iter().map(|(key, value)| (key, convert(value))).collect::<toml::Table>().into()
            }
            // TOML has neither null nor integers this large, but an expression does.
            other => toml::Value::try_from(&other)
                .unwrap_or_else(|_| format!("${{{other}{}}}", if other.is_null() { "" } else { "u" }).into()),
        }
    }
    serde_json::to_value(value).map(convert).map_err(|error| error.to_string())
}

impl Runtime {
    /// Checks a workflow that was built in code, and compiles its plugins.
    pub async fn load_manifest(&self, manifest: &Manifest) -> Result<Workflow> {
        let text = manifest
            .table
            .problem
            .clone()
            .map_or_else(|| toml::to_string(&manifest.table.keys).map_err(|error| error.to_string()), Err);
        self.load_text(format!("{}.toml", manifest.name.replace('/', "-")), &text.map_err(Error::Invalid)?).await
    }
}
