//! All that is printed. Results go to standard output and the rest to standard error; a closed pipe is no error.

pub mod outcome;
mod progress;
pub mod story;
mod terminal;
pub mod tree;

use std::fmt::{self, Write as _};
use std::io::Write as _;
use std::sync::LazyLock;

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
pub use progress::Progress;
use wfhost_plan::Diagnostics;
pub use wfhost_plan::text::escape_controls as safe;
use wfhost_runtime::Status;

pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const WARY: Style = AnsiColor::Yellow.on_default().bold();
pub const BUSY: Style = AnsiColor::Cyan.on_default().bold();
pub const BOLD: Style = Style::new().bold();
pub const FAINT: Style = Style::new().dimmed();

static STDERR_HAS_COLOUR: LazyLock<bool> =
    LazyLock::new(|| AutoStream::choice(&std::io::stderr()) != ColorChoice::Never);
static STDOUT_HAS_COLOUR: LazyLock<bool> =
    LazyLock::new(|| AutoStream::choice(&std::io::stdout()) != ColorChoice::Never);

fn finished(line: impl fmt::Display, has_colour: bool) -> String {
    let line = format!("{line}\n");
    if has_colour || !line.contains('\x1b') { line } else { anstream::adapter::strip_str(&line).to_string() }
}

/// A line on standard error.
pub fn note(line: impl fmt::Display) {
    let _ = std::io::stderr().write_all(finished(line, *STDERR_HAS_COLOUR).as_bytes());
}

/// A line on standard output. Says whether anyone is still reading.
pub fn print(line: impl fmt::Display) -> bool {
    let written = std::io::stdout().write_all(finished(line, *STDOUT_HAS_COLOUR).as_bytes());
    if let Some(error) = written.as_ref().err().filter(|error| error.kind() != std::io::ErrorKind::BrokenPipe) {
        note(format_args!("{BAD}error{BAD:#}: cannot write to standard output: {error}"));
        std::process::exit(crate::exit::Exit::Fault as i32);
    }
    written.is_ok()
}

pub fn json(value: &impl serde::Serialize) {
    print(inert(serde_json::to_string_pretty(value).unwrap_or_default()));
}

pub fn json_line(value: &impl serde::Serialize) -> bool {
    print(inert(serde_json::to_string(value).unwrap_or_default()))
}

/// JSON lets through some characters that a terminal would obey.
pub fn inert(json: String) -> String {
    let is_active = |c: char| matches!(c, '\u{7F}'..='\u{9F}' | '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !json.contains(is_active) {
        return json;
    }
    json.chars().fold(String::new(), |mut safe, c| {
        let _ = if is_active(c) { write!(safe, "\\u{:04x}", c as u32) } else { write!(safe, "{c}") };
        safe
    })
}

pub fn diagnostics(diagnostics: &Diagnostics) {
    if !diagnostics.is_empty() {
        note(format_args!("{}\n", diagnostics.render(*STDERR_HAS_COLOUR)));
    }
}

/// Someone else's text, as one line that is not too long.
pub fn one_line(text: &str) -> String {
    let end = text.floor_char_boundary(300);
    safe(&text[..end]).replace('\n', "\\n") + if end < text.len() { "…" } else { "" }
}

/// A word of a command that the user may copy.
pub fn for_shell(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:@+=".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", one_line(word).replace('\'', r"'\''")) }
}

pub fn count(n: u64, thing: &str) -> String {
    format!("{n} {thing}{}", if n == 1 { "" } else { "s" })
}

pub fn style_of(status: Status) -> Style {
    match status {
        Status::Succeeded => GOOD,
        Status::Failed => BAD,
        Status::Canceled | Status::Waiting => WARY,
        Status::Running => BUSY,
        Status::Pending | Status::Skipped | Status::Blocked => FAINT,
    }
}
