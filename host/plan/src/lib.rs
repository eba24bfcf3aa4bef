//! TOML and CEL in; a checked, immutable [`Plan`] or [`Diagnostics`] out.
//!
//! This crate knows nothing of running a workflow, and nothing of WebAssembly: its caller supplies the files
//! ([`Files`]) and describes the plugins ([`Signature`]).

mod check;
mod diagnostic;
mod expr;
mod files;
pub mod graph;
mod inputs;
pub mod limits;
mod model;
mod origin;
mod read;
mod test;
pub mod text;
mod trigger;
mod units;
mod value;

pub use check::wiring::Signature;
pub use diagnostic::{Diagnostic, Diagnostics, Located, Severity, Source, Span};
pub use expr::{EvalError, Expr, Scope, Template, Variables, duration_value};
pub use files::{Bundle, Disk, Files};
pub use inputs::{Input, InputType};
pub use model::*;
pub use origin::Origin;
pub use read::{Draft, json_schema, load, parse_toml_value, reload, reload_from};
pub use test::{Mock, Test, TimedSignal};
pub use trigger::{Missed, Overlap, Schedule, Trigger, TriggerSource, Webhook};
pub use units::{Fuel, Rate, Size, parse_duration, parse_time, show_duration};
pub use value::{Map, Name, TooBig, Value};
