use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use wfhost_runtime::LogLine;

use crate::display::{self, FAINT, story};
use crate::exit::Exit;
use crate::session::Options;

/// Print a run's logs; with --json, one object a line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost logs 3f2a -f --step deploy")]
pub struct Logs {
    /// The run's id, or the start of it
    run: String,
    /// Keep printing until the run ends, or no process is carrying it on
    #[arg(long, short)]
    follow: bool,
    /// Only the logs of this step and those inside it
    #[arg(long, value_name = "PATH")]
    step: Option<String>,
}

impl Logs {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let runtime = options.session(false)?.runtime;
        let (id, mut cursor) = (runtime.find(&self.run).await?, 0);
        let is_wanted =
            |line: &&LogLine| self.step.as_ref().is_none_or(|step| wfhost_engine::is_within(&line.step, step));
        let print = |LogLine { at, step, attempt, level, message, .. }: &LogLine| {
            display::json_line(
                &json!({ "at": at.to_string(), "step": step, "attempt": attempt, "level": level, "message": message }),
            )
        };
        loop {
            // Asked first, so that no line can be written between the last read and the end.
            let may_grow = self.follow && runtime.is_carried_on(&id).await?;
            let lines = runtime.logs(&id, &mut cursor).await?;
            let is_read = lines.iter().filter(is_wanted).all(|line| {
                if options.json {
                    print(line)
                } else {
                    display::print(format_args!("{FAINT}{}{FAINT:#} {}", line.at, story::log(line)))
                }
            });
            match (lines.is_empty(), may_grow) {
                (true, true) => tokio::time::sleep(Duration::from_millis(50)).await,
                (false, _) if is_read => {}
                _ => return Ok(Exit::Success),
            }
        }
    }
}
