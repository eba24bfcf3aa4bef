use std::fmt::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::json;
use wfhost_runtime::RunStatus;
use wfhost_runtime::internal::TestResult;

use crate::display::{self, BAD, GOOD, Progress, one_line, safe, story};
use crate::exit::Exit;
use crate::session::Options;

/// Run a manifest's [[tests]], with mocks and on a clock that skips every wait
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost test order.toml --junit report.xml")]
pub struct Test {
    /// The manifest
    file: PathBuf,
    /// Only the tests with this in their names
    filter: Option<String>,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

struct Ran<'a> {
    name: &'a str,
    took: Duration,
    /// What went wrong, with the values that were seen.
    failure: Option<String>,
}

impl Test {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let progress = Progress::new(true);
        // A test never lets `std/exec` run, so it needs no leave to.
        let runtime = options.followed_by(&progress)?.allow_exec(true).build()?;
        let workflow = runtime.load(&self.file).await?;
        display::diagnostics(workflow.warnings());
        let mut ran = Vec::new();
        for test in
            workflow.plan().tests.iter().filter(|test| self.filter.as_ref().is_none_or(|word| test.name.contains(word)))
        {
            let began = Instant::now();
            let failure = explain(&runtime.test(&workflow, test).await?);
            match &failure {
                _ if options.json => {}
                Some(failure) => {
                    _ = display::print(format_args!(
                        "{BAD}FAILED{BAD:#} {}\n    {}",
                        one_line(&test.name),
                        safe(failure).replace('\n', "\n    ")
                    ))
                }
                None if options.quiet => {}
                None => _ = display::print(format_args!("{GOOD}ok{GOOD:#}     {}", one_line(&test.name))),
            }
            ran.push(Ran { name: &test.name, took: began.elapsed(), failure });
        }
        if ran.is_empty() {
            bail!(
                "{} has no [[tests]]{}",
                self.file.display(),
                self.filter.map(|word| format!(" with `{word}` in the name")).unwrap_or_default()
            );
        }
        let failed = ran.iter().filter(|test| test.failure.is_some()).count();
        if options.json {
            let tests: Vec<_> = ran
                .iter()
                .map(|test| json!({ "name": test.name, "passed": test.failure.is_none(), "failure": test.failure }))
                .collect();
            display::json(&json!({ "passed": ran.len() - failed, "failed": failed, "tests": tests }));
        } else {
            display::print(format_args!("{} passed, {failed} failed", ran.len() - failed));
        }
        if let Some(path) = &self.junit {
            std::fs::write(path, junit(workflow.name(), &ran, failed))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(if failed == 0 { Exit::Success } else { Exit::Failed })
    }
}

fn explain(TestResult { failures, report, logs }: &TestResult) -> Option<String> {
    const MOST_LOG_LINES: usize = 20;
    let mut lines = Some(failures.clone()).filter(|failures| !failures.is_empty())?;
    lines.extend(report.error.iter().map(|error| {
        format!("the run failed{}: {error}", error.step.iter().map(|step| format!(" in {step}")).collect::<String>())
    }));
    let waits = report.waiting.iter().filter(|_| report.status == RunStatus::Suspended).take(5);
    lines.extend(
        waits.map(|wait| format!("{} still waits {}", wait.step, story::awaiting(&wait.awaited, report.started))),
    );
    lines.extend(
        logs[logs.len().saturating_sub(MOST_LOG_LINES)..]
            .iter()
            .map(|line| format!("{} │ {}", line.step, line.message)),
    );
    Some(lines.join("\n"))
}

fn junit(suite: &str, ran: &[Ran<'_>], failed: usize) -> String {
    let escape = |text: &str| {
        safe(text)
            .replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}")
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;")
            .replace('"', "&quot;")
    };
    let (suite, counts) = (escape(suite), format!("tests=\"{}\" failures=\"{failed}\"", ran.len()));
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  <testsuite name=\"{suite}\" {counts}>\n"
    );
    for Ran { name, took, failure } in ran {
        let failure = failure
            .as_deref()
            .map(escape)
            .map(|text| format!("<failure message=\"{}\">{text}</failure>", text.lines().next().unwrap_or_default()));
        let _ = writeln!(
            xml,
            "    <testcase name=\"{}\" classname=\"{suite}\" time=\"{:.3}\">{}</testcase>",
            escape(name),
            took.as_secs_f64(),
            failure.unwrap_or_default()
        );
    }
    xml + "  </testsuite>\n</testsuites>\n"
}
