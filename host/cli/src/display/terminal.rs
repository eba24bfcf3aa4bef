//! The live rows at the bottom of a terminal. They are drawn on a timer, so that a fast run does not wait for them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use wfhost_plan::show_duration;

use super::{BUSY, FAINT, STDERR_HAS_COLOUR, finished, note, one_line};

const FRAME: Duration = Duration::from_millis(80);
const MOST_ROWS: usize = 12;
const BAR_WIDTH: usize = 24;

#[derive(Clone)]
pub struct Row {
    pub text: String,
    pub fraction: Option<(u64, u64)>,
    pub since: Instant,
}

impl Row {
    pub fn busy(text: &str) -> Self {
        Self { text: one_line(text), fraction: None, since: Instant::now() }
    }
}

pub struct Terminal(Arc<Mutex<Screen>>);

struct Screen {
    rows: BTreeMap<String, Row>,
    /// To go above the rows at the next frame.
    lines: Vec<String>,
    /// All rows are the message of this one bar.
    area: ProgressBar,
    frames: usize,
}

fn locked(screen: &Mutex<Screen>) -> MutexGuard<'_, Screen> {
    screen.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Terminal {
    pub fn start() -> Self {
        let area = ProgressBar::no_length()
            .with_style(ProgressStyle::with_template("{msg}").unwrap_or_else(|_| ProgressStyle::default_spinner()));
        let screen = Arc::new(Mutex::new(Screen { rows: BTreeMap::new(), lines: Vec::new(), area, frames: 0 }));
        let watched = Arc::downgrade(&screen);
        std::thread::spawn(move || {
            while watched.upgrade().inspect(|screen| locked(screen).draw()).is_some() {
                std::thread::sleep(FRAME);
            }
        });
        Self(screen)
    }

    pub fn print(&self, line: String) {
        let mut screen = locked(&self.0);
        screen.lines.push(line);
        if screen.lines.len() > 1000 || screen.area.is_finished() {
            screen.draw();
        }
    }

    pub fn set(&self, name: &str, row: Option<Row>) {
        let rows = &mut locked(&self.0).rows;
        match (row, rows.get_mut(name)) {
            (Some(row), Some(old)) => *old = Row { since: old.since, ..row },
            (Some(row), None) => _ = rows.insert(name.to_owned(), row),
            (None, _) => _ = rows.remove(name),
        }
    }

    pub fn update(&self, name: &str, change: impl FnOnce(&mut Row)) {
        locked(&self.0).rows.get_mut(name).map(change);
    }

    pub fn finish(&self) {
        let mut screen = locked(&self.0);
        screen.area.finish_and_clear();
        screen.draw();
    }
}

impl Screen {
    fn draw(&mut self) {
        let lines = std::mem::take(&mut self.lines).join("\n");
        if self.area.is_finished() {
            return if !lines.is_empty() {
                note(lines)
            };
        }
        if !lines.is_empty() {
            self.area.suspend(|| note(lines));
        }
        self.frames += 1;
        let spinner = ['⠋', '⠙', '⠹', '⠸', '⠼', '⠴', '⠦', '⠧', '⠇', '⠏'][self.frames % 10];
        let row = |(name, row): (&String, &Row)| {
            let bar = row.fraction.map(|(done, total)| {
                let full = (done.min(total) as f64 / total.max(1) as f64 * BAR_WIDTH as f64) as usize;
                format!("{BUSY}{}{BUSY:#}{FAINT}{}{FAINT:#} ", "█".repeat(full), "░".repeat(BAR_WIDTH - full))
            });
            let took = show_duration(Duration::from_secs(row.since.elapsed().as_secs())).replace("0ms", "");
            format!(
                "{BUSY}{spinner:>10}{BUSY:#} {}  {}{}  {FAINT}{took}{FAINT:#}",
                one_line(name),
                bar.unwrap_or_default(),
                row.text
            )
        };
        let mut rows: Vec<_> = self.rows.iter().take(MOST_ROWS).map(row).collect();
        rows.extend(self.rows.len().checked_sub(MOST_ROWS + 1).map(|more| format!("{:>10} and {} more", "", more + 1)));
        if !rows.is_empty() || !self.area.message().is_empty() {
            self.area.set_message(finished(rows.join("\n"), *STDERR_HAS_COLOUR).trim_end().to_owned());
        }
    }
}
