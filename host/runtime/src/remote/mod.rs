//! For a run whose engine is driven elsewhere: its manifests travel to this process, and its attempts are made one by one.

mod attempt;
mod package;
mod unpack;

pub use attempt::{Attempted, PlainCall};
pub use package::Package;
