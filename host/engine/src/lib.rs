//! The scheduler: a pure state machine over a journal of facts.
//!
//! [`Engine::decide`] turns an [`Input`] into [`Record`]s and [`Command`]s. [`Run::apply`] folds records into a [`Run`]
//! with no plan and no expression, so a journal reads the same in every later version.
//!
//! This crate may not know of IO, clocks, randomness or threads, and never iterates in hash order.

mod error;
mod event;
mod ids;
mod notice;
mod protocol;
mod report;
pub mod run;
mod schedule;
mod state;

pub use error::{StepError, kind};
pub use event::*;
pub use ids::{Key, NodeId, Time, is_within};
pub use notice::{Happening, Notice};
pub use protocol::*;
pub use report::{Awaited, Report, RunStatus, StepReport, Wait};
pub use run::{Corrupt, Run};
pub use schedule::Engine;
pub use state::{Conflict, State, StateCopy, Writes};
