use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use wfhost_plan::{Trigger, TriggerSource, Value};
use wfhost_runtime::internal::describe_grants;

use crate::display::{self, BOLD, GOOD, count, one_line};
use crate::exit::Exit;
use crate::session::Options;

/// Report every problem in a manifest, and what each plugin is granted
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost check report.toml")]
pub struct Check {
    /// The manifest
    file: PathBuf,
}

impl Check {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let session = options.without_store()?;
        let loaded = session.runtime.load(&self.file).await;
        session.progress.finish();
        let (workflow, file) = (loaded?, one_line(&self.file.to_string_lossy()));
        let (plan, grants) = (workflow.plan(), describe_grants(workflow.plan()));
        #[cfg(feature = "temporal")]
        if options.temporal.is_some() {
            crate::temporal::check(plan)?;
            wfhost_runtime::internal::Package::of(&workflow)?;
            if !plan.main().triggers.is_empty() {
                display::note("warning: `triggers` start no runs on Temporal, only under `wfhost serve`");
            }
        }
        display::diagnostics(workflow.warnings());
        let triggers: Vec<_> =
            plan.main().triggers.iter().filter(|_| options.temporal.is_none()).map(describe).collect();
        if options.json {
            let plugins: Vec<_> =
                grants.iter().map(|(name, grants)| json!({ "name": name, "grants": grants })).collect();
            display::json(
                &json!({ "workflow": workflow.name(), "problems": workflow.warnings().located().collect::<Vec<_>>(), "plugins": plugins, "triggers": triggers }),
            );
        } else if !options.quiet {
            display::print(format_args!(
                "{GOOD}ok{GOOD:#}: {file} has {}",
                count((plan.steps.len() - plan.workflows.len()) as u64, "step")
            ));
            triggers
                .iter()
                .for_each(|trigger| _ = display::print(format_args!("`serve` starts it {}", one_line(trigger))));
            for (plugin, grants) in grants {
                display::print(format_args!(
                    "{BOLD}{plugin}{BOLD:#} is granted{}",
                    if grants.is_empty() { " nothing" } else { ":" }
                ));
                grants.iter().for_each(|grant| _ = display::print(format_args!("  {}", one_line(grant))));
            }
        }
        Ok(Exit::Success)
    }
}

fn describe(trigger: &Trigger) -> String {
    match &trigger.source {
        TriggerSource::Webhook(hook) => format!("on a signed POST to /hooks/{}", hook.name),
        TriggerSource::Cron(schedule) => {
            let next =
                schedule.first_after(display::outcome::now().0).map(|time| schedule.occasion(time)).unwrap_or_default();
            let next = next.get("time").and_then(Value::as_str).unwrap_or("no time");
            format!("by the schedule {} in {}, next at {next}", schedule.written, schedule.zone_name())
        }
    }
}
