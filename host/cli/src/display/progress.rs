//! Follows runs on standard error: live on a terminal, and as plain lines anywhere else.

use std::collections::HashMap;
use std::fmt;
use std::io::IsTerminal;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use wfhost_plan::Size;
use wfhost_runtime::{Event, Happening, Notice, Status};

use super::terminal::{Row, Terminal};
use super::{BUSY, FAINT, note, one_line, story};

/// In plain lines, how often a step that is busy for long says how far it is.
const REMINDER: Duration = Duration::from_secs(2);
/// Of the items and rounds that fail, retry or wait, only so many get a line each.
const MOST_REPEATED_LINES: usize = 50;
/// A plugin that is smaller than this compiles too quickly to mention.
const LARGE_PLUGIN: usize = 1 << 20;

pub struct Progress {
    is_quiet: bool,
    terminal: Option<Terminal>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The first run that was taken up. Any other is a detached child.
    main_run: Option<String>,
    reminded: HashMap<String, Instant>,
    repeated_lines: usize,
}

impl Progress {
    pub fn new(is_quiet: bool) -> Arc<Self> {
        let is_live =
            !is_quiet && std::io::stderr().is_terminal() && std::env::var_os("TERM").is_some_and(|term| term != "dumb");
        Arc::new(Self { is_quiet, terminal: is_live.then(Terminal::start), state: Mutex::default() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn main_run(&self) -> Option<String> {
        self.state().main_run.clone()
    }

    /// Prints a line, unless it is to be quiet.
    pub fn say(&self, line: impl fmt::Display) {
        if !self.is_quiet {
            self.tell(line);
        }
    }

    pub fn tell(&self, line: impl fmt::Display) {
        self.terminal.as_ref().map_or_else(|| note(&line), |terminal| terminal.print(line.to_string()));
    }

    /// Clears the live rows.
    pub fn finish(&self) {
        self.terminal.iter().for_each(Terminal::finish);
    }

    pub fn hear(&self, event: Event<'_>) {
        if let Event::TakenUp { run, .. } = event {
            self.state().main_run.get_or_insert_with(|| run.to_owned());
        }
        if self.is_quiet {
            return;
        }
        let of = |run: &str| {
            if self.state().main_run.as_deref().is_none_or(|main| main == run) {
                String::new()
            } else {
                format!(" {FAINT}(in {run}){FAINT:#}")
            }
        };
        match event {
            Event::Compiling { plugin, bytes, .. } if bytes > LARGE_PLUGIN => {
                self.tell(format_args!(
                    "{BUSY} compiling{BUSY:#} {}  {}, only this once",
                    one_line(plugin),
                    Size(bytes as u64)
                ));
                self.set_row(plugin, Some(Row::busy("compiling")));
            }
            Event::Compiled { plugin, .. } => self.set_row(plugin, None),
            Event::TakenUp { run, workflow, is_new, .. } => {
                self.tell(format_args!(
                    "{BUSY}{:>10}{BUSY:#} {} as {run}",
                    if is_new { "running" } else { "resuming" },
                    one_line(workflow)
                ));
            }
            Event::Log { run, line, .. } => self.tell(format_args!("{:>10} {}{}", "", story::log(line), of(run))),
            Event::Progress { step, done, total, message, .. }
                if self.terminal.is_some() || (!step.contains('[') && self.is_reminder_due(step)) =>
            {
                let text = format!("{done}{} {message}", total.map(|total| format!("/{total}")).unwrap_or_default());
                match &self.terminal {
                    Some(terminal) => {
                        terminal.update(step, |row| (row.text, row.fraction) = (text, total.map(|total| (done, total))))
                    }
                    None => self.tell(format_args!("{BUSY}   running{BUSY:#} {step}  {text}")),
                }
            }
            Event::Step { run, notice, .. }
                if !notice.path.is_empty() || matches!(notice.happening, Happening::Steered { .. }) =>
            {
                if !notice.repeated {
                    self.show_row(notice);
                }
                if self.deserves_line(notice) {
                    self.tell(format_args!("{}{}", story::line(notice), of(run)));
                }
            }
            _ => {}
        }
    }

    fn set_row(&self, name: &str, row: Option<Row>) {
        self.terminal.iter().for_each(|terminal| terminal.set(name, row.clone()));
    }

    fn show_row(&self, notice: &Notice) {
        if self.terminal.is_none() {
            return;
        }
        let row = match &notice.happening {
            Happening::Started { attempt: 1, uses, .. } => Row::busy(uses.as_deref().unwrap_or_default()),
            Happening::Started { attempt, .. } => Row::busy(&format!("attempt {attempt}")),
            Happening::Waiting(_) | Happening::Faltered { .. } => Row::busy("waiting"),
            Happening::Round { round, .. } => Row::busy(&format!("round {round}")),
            &Happening::Items { finished, total, .. } => {
                Row { fraction: Some((finished as u64, total as u64)), ..Row::busy(&format!("{finished}/{total}")) }
            }
            Happening::Ended { .. } => return self.set_row(&notice.path, None),
            _ => return,
        };
        self.set_row(&notice.path, Some(row));
    }

    fn deserves_line(&self, notice: &Notice) -> bool {
        let is_plain = self.terminal.is_none();
        match notice.happening {
            Happening::Items { .. } | Happening::Round { .. } => {
                is_plain && !notice.repeated && self.is_reminder_due(&notice.path)
            }
            Happening::Started { ref uses, .. } => is_plain && !notice.repeated && uses.is_some(),
            _ if !notice.repeated => true,
            Happening::Ended { status, .. } if status != Status::Failed => false,
            _ => {
                let lines = &mut self.state().repeated_lines;
                *lines += 1;
                if *lines == MOST_REPEATED_LINES + 1 {
                    self.tell(format_args!(
                        "{FAINT}{:>10} more items and rounds fail or wait; `wfhost show` has them{FAINT:#}",
                        "…"
                    ));
                }
                *lines <= MOST_REPEATED_LINES
            }
        }
    }

    fn is_reminder_due(&self, step: &str) -> bool {
        let reminded = &mut self.state().reminded;
        let is_due = reminded.get(step).map(|last| last.elapsed() >= REMINDER);
        if is_due != Some(false) {
            reminded.insert(step.to_owned(), Instant::now());
        }
        is_due == Some(true)
    }
}
