use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};
use wfhost_runtime::internal::Inspected;

use crate::display::{self, BOLD, FAINT, one_line};
use crate::exit::Exit;
use crate::session::Options;

/// The grant without which an import is of no use, by the start of the import's name.
const GRANTS: [(&str, &[&str]); 3] = [
    ("read or write", &["wasi:filesystem/", "wasi_snapshot_preview1.path_"]),
    ("http", &["wasi:http/outgoing-handler"]),
    ("env", &["wasi:cli/environment", "wasi_snapshot_preview1.environ_get"]),
];

/// Show a plugin's activities with their types, the grants that it could use, and its digest
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost plugin inspect std")]
pub struct Inspect {
    /// A .wasm file, or `std`
    file: PathBuf,
}

impl Inspect {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let session = options.without_store()?;
        let inspected = session.runtime.inspect(&self.file).await;
        session.progress.finish();
        let Inspected { digest, description } = inspected?;
        let is_imported = |starts: &[&str]| {
            description.imports.iter().any(|import| starts.iter().any(|start| import.starts_with(start)))
        };
        let grants: Vec<_> =
            GRANTS.iter().filter(|(_, imports)| is_imported(imports)).map(|(grant, _)| *grant).collect();
        let facts = json!({ "kind": description.kind, "sha256": digest, "grants": grants, "activities": description.activities, "imports": description.imports });
        if options.json {
            display::json(&facts);
            return Ok(Exit::Success);
        }
        display::print(format_args!(
            "{BOLD}kind{BOLD:#}    {}\n{BOLD}sha256{BOLD:#}  {digest}",
            facts["kind"].as_str().unwrap_or_default()
        ));
        let grants = if grants.is_empty() {
            "none".to_owned()
        } else {
            format!("{} {FAINT}(what its imports could use){FAINT:#}", grants.join(", "))
        };
        display::print(format_args!("{BOLD}grants{BOLD:#}  {grants}"));
        for activity in &description.activities {
            let name = if activity.name.is_empty() { "(the program)" } else { &activity.name };
            display::print(format_args!("\n{BOLD}{}{BOLD:#}  {}", one_line(name), one_line(&activity.summary)));
            let shown = |schema: &Option<Value>| {
                schema.as_ref().map_or("any".to_owned(), |schema| {
                    display::safe(&kind(schema, schema, 3, &mut 300)).replace('\n', " ")
                })
            };
            match &activity.unusable {
                Some(why) => display::print(format_args!("  cannot be a step: {why}")),
                None => display::print(format_args!(
                    "  with    {}\n  output  {}",
                    shown(&activity.input),
                    shown(&activity.output)
                )),
            };
        }
        Ok(Exit::Success)
    }
}

/// A JSON Schema in the manner of a TypeScript type, to some depth and with no more than `parts` parts.
fn kind(root: &Value, schema: &Value, depth: usize, parts: &mut usize) -> String {
    let Some(left) = parts.checked_sub(1) else { return "…".to_owned() };
    *parts = left;
    if let Some(target) = schema["$ref"].as_str().and_then(|pointer| root.pointer(pointer.trim_start_matches('#'))) {
        return kind(root, target, depth, parts);
    }
    if let Some(options) = schema.get("anyOf").or(schema.get("oneOf")).and_then(Value::as_array) {
        return options.iter().map(|option| kind(root, option, depth, parts)).collect::<Vec<_>>().join(" | ");
    }
    if let Some(values) = schema["enum"].as_array().map(Vec::as_slice).or(schema.get("const").map(std::slice::from_ref))
    {
        return values.iter().map(Value::to_string).collect::<Vec<_>>().join(" | ");
    }
    let names = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    let mut one =
        |name: &Value| match (name.as_str().unwrap_or("any"), schema["properties"].as_object(), depth.checked_sub(1)) {
            ("array", _, Some(depth)) => {
                let items =
                    schema["prefixItems"].as_array().map_or(std::slice::from_ref(&schema["items"]), Vec::as_slice);
                format!("[{}]", items.iter().map(|item| kind(root, item, depth, parts)).collect::<Vec<_>>().join(", "))
            }
            ("object", Some(fields), Some(depth)) => {
                let mark = |name: &str| {
                    if schema["required"].as_array().is_some_and(|required| required.contains(&name.into())) {
                        ""
                    } else {
                        "?"
                    }
                };
                let fields: Vec<_> = fields
                    .iter()
                    .map(|(name, field)| format!("{name}{}: {}", mark(name), kind(root, field, depth, parts)))
                    .collect();
                format!("{{ {} }}", fields.join(", "))
            }
            (name, ..) => name.to_owned(),
        };
    names.iter().map(&mut one).collect::<Vec<_>>().join(" | ")
}
