//! Why an attempt failed, and how a trap is told from a limit.

use serde_json::json;
use wasmtime::{Trap, WasmBacktrace};
use wasmtime_wasi::{I32Exit, ResourceTableError};

/// The error kinds that the sandbox raises.
pub mod kind {
    pub const DENIED: &str = "denied";
    pub const EXIT: &str = "exit";
    pub const INVALID_INPUT: &str = "invalid-input";
    pub const INVALID_OUTPUT: &str = "invalid-output";
    pub const LIMIT: &str = "limit";
    pub const OUT_OF_FUEL: &str = "out-of-fuel";
    pub const OUT_OF_MEMORY: &str = "out-of-memory";
    pub const TIMEOUT: &str = "timeout";
    pub const TRAP: &str = "trap";
}

#[derive(Clone, Debug, Default, PartialEq, thiserror::Error)]
#[error("{kind}: {message}")]
pub struct Failure {
    pub kind: String,
    pub message: String,
    /// JSON.
    pub details: Option<String>,
    pub retryable: bool,
    pub retry_after_ms: Option<u64>,
}

impl Failure {
    pub fn new(kind: &str, message: impl Into<String>) -> Self {
        Self { kind: kind.to_owned(), message: message.into(), ..Self::default() }
    }

    pub fn too_large(what: &str) -> Self {
        Self::new(kind::LIMIT, format!("{what} is larger than the limit of 16MiB"))
    }

    pub(crate) fn exited(code: i32, stderr: &str) -> Self {
        let end = stderr.trim();
        let message = format!("it exited with code {code}{}{end}", if end.is_empty() { "" } else { ": " });
        Self { details: Some(json!({ "code": code, "stderr": stderr }).to_string()), ..Self::new(kind::EXIT, message) }
    }

    /// Explains an error out of a guest. `stderr` is the end of what it wrote there.
    pub(crate) fn of_trap(error: &wasmtime::Error, fuel: u64, stderr: &str) -> Self {
        if let Some(failure) = error.downcast_ref::<Failure>() {
            return failure.clone();
        }
        if let Some(I32Exit(code)) = error.downcast_ref() {
            return Self::exited(*code, stderr);
        }
        let cause = error.root_cause().to_string();
        // Wasmtime gives these two no type of their own.
        if cause.contains("hostcall") || cause.contains("too much data") {
            return Self::too_large("a value that it handed to the host");
        }
        if matches!(error.downcast_ref(), Some(ResourceTableError::Full))
            || cause.contains("handle") && cause.contains("limit")
        {
            return Self::new(
                kind::LIMIT,
                format!("it holds more handles than the limit of {}", crate::guest::MOST_HANDLES),
            );
        }
        let (kind, message) = match error.downcast_ref() {
            Some(Trap::OutOfFuel) => (kind::OUT_OF_FUEL, format!("it used up its fuel of {fuel}")),
            Some(Trap::UnreachableCodeReached) => (kind::TRAP, panic_message(stderr).unwrap_or(cause)),
            _ => (kind::TRAP, cause),
        };
        let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
        let name = |frame: &wasmtime::FrameInfo| {
            frame.func_name().map_or_else(|| format!("function {}", frame.func_index()), demangle)
        };
        let backtrace: Vec<_> = frames.iter().map(name).skip_while(|name| is_panic_machinery(name)).collect();
        Self { details: Some(json!({ "backtrace": backtrace }).to_string()), ..Self::new(kind, message) }
    }
}

fn demangle(name: &str) -> String {
    format!("{:#}", rustc_demangle::demangle(&name[..name.floor_char_boundary(500)]))
}

fn is_panic_machinery(name: &str) -> bool {
    [
        "abort",
        "std::panicking",
        "core::panicking",
        "std::sys::",
        "std::process::abort",
        "__rust",
        "rust_panic",
        "rust_begin_unwind",
    ]
    .iter()
    .any(|start| name.starts_with(start))
}

/// A Rust guest prints its panic and then traps. Of any other, the last line is the best guess.
fn panic_message(stderr: &str) -> Option<String> {
    let Some(start) = stderr.rfind("panicked at ") else {
        return stderr.lines().rfind(|line| !line.trim().is_empty()).map(|line| format!("it aborted: {line}"));
    };
    let lines: Vec<_> = stderr[start..].lines().take_while(|line| !line.starts_with("note: run with")).collect();
    Some(lines.join(" ").trim().to_owned())
}
