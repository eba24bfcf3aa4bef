use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use serde_json::json;
use wfhost_plan::Value;
use wfhost_runtime::RunOptions;

use crate::commands::inputs::Inputs;
use crate::exit::Exit;
use crate::session::Options;

/// Run one activity once, and print its output
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  wfhost plugin call plugin.wasm greet -i name=world\n  wfhost plugin call std list '{\"path\": \"docs\"}' --read docs"
)]
pub struct Call {
    /// A .wasm file, or `std`
    file: PathBuf,
    /// Left out for a WASI command, or for a plugin that has only one
    activity: Option<String>,
    /// All of `with`, in place of -i and --inputs
    #[arg(value_name = "JSON", conflicts_with_all = ["input", "inputs"], allow_negative_numbers = true)]
    with: Option<String>,
    #[command(flatten)]
    inputs: Inputs,
    /// Let it read a folder
    #[arg(long, value_name = "FOLDER")]
    read: Vec<String>,
    /// Let it read and write a folder
    #[arg(long, value_name = "FOLDER")]
    write: Vec<String>,
    /// Let it make requests to an origin
    #[arg(long, value_name = "ORIGIN")]
    http: Vec<String>,
    /// Let it see an environment variable
    #[arg(long, value_name = "NAME")]
    env: Vec<String>,
    #[arg(long, default_value = "100G")]
    fuel: String,
    #[arg(long, default_value = "512MiB", value_name = "SIZE")]
    memory: String,
    #[arg(long, default_value = "5m", value_name = "DURATION")]
    timeout: String,
}

/// Whether a schema asks for a string, or for a string or null.
fn is_text(schema: &serde_json::Value) -> bool {
    let first = schema["anyOf"].get(0).unwrap_or(schema);
    first["type"] == "string" || first["type"][0] == "string"
}

impl Call {
    pub async fn run(mut self, options: &Options) -> Result<Exit> {
        if self.activity.as_ref().is_some_and(|activity| activity.starts_with('{')) && self.with.is_none() {
            self.with = self.activity.take();
        }
        let session = options.without_store()?;
        let call = async {
            let offered = session.runtime.inspect(&self.file).await?.description.activities;
            let names = || offered.iter().map(|activity| activity.name.as_str());
            let activity = match (&self.activity, &offered[..]) {
                (None, [only]) => only,
                (None, _) => bail!("name an activity: {}", names().collect::<Vec<_>>().join(", ")),
                (Some(name), _) => offered.iter().find(|activity| activity.name == *name).with_context(|| {
                    format!("the plugin has no activity `{name}`; {}", wfhost_plan::text::suggest(name, names()))
                })?,
            };
            let takes_text =
                |key: &str| activity.input.as_ref().is_some_and(|schema| is_text(&schema["properties"][key]));
            let with = match &self.with {
                Some(json) => Value::from_json(json).context("the input is not JSON")?,
                None => self.inputs.gather(|key, text| {
                    Value::from_json(text).ok().filter(|_| !takes_text(key)).unwrap_or_else(|| text.into())
                })?,
            };
            let workflow = session.runtime.load_text("plugin-call.toml", &self.manifest(&activity.name)?).await?;
            let report = session
                .runtime
                .start(&workflow, RunOptions::default().inputs(Value::map([("with", with)])))
                .await?
                .finish()
                .await?;
            session.progress.finish();
            crate::display::outcome::summary(&report, options);
            match report.steps.first() {
                Some((_, step)) if options.json => crate::display::json(step),
                Some((_, step)) if step.status == wfhost_runtime::Status::Succeeded => {
                    crate::display::json(&step.output)
                }
                _ => {}
            }
            Ok(report.status.into())
        };
        session.interruptibly(call).await
    }

    /// A call is a run of one step, so that it has the very same checks and limits.
    fn manifest(&self, activity: &str) -> Result<String> {
        let literal = |texts: &[String]| texts.iter().map(|text| text.replace("${", "$${")).collect::<Vec<_>>();
        let (plugin, plugins) = if self.file.as_os_str() == "std" {
            ("std", json!({}))
        } else {
            ("plugin", json!({ "plugin": self.file }))
        };
        let step = json!({
            "uses": if activity.is_empty() { plugin.to_owned() } else { format!("{plugin}/{activity}") },
            "with": "${inputs.with}",
            "allow": { "read": literal(&self.read), "write": literal(&self.write), "http": literal(&self.http), "env": literal(&self.env) },
            "fuel": self.fuel,
            "memory": self.memory,
            "timeout": self.timeout,
        });
        Ok(toml::to_string(&json!({ "inputs": { "with": {} }, "plugins": plugins, "steps": { "call": step } }))?)
    }
}
