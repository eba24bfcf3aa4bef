//! The bounds of the language, and the defaults of a call.

use std::time::Duration;

use crate::{Fuel, Size};

pub const MANIFEST_BYTES: usize = 16 << 20;
pub const STEPS: usize = 100_000;
pub const GROUP_DEPTH: usize = 32;
pub const CHILD_DEPTH: usize = 64;
pub const EXPRESSION_BYTES: usize = 64 << 10;
pub const EXPRESSION_DEPTH: usize = 200;
/// Operations, plus the bytes of values built, in one evaluation.
pub const EXPRESSION_COST: usize = 512 << 20;
pub const PLUGIN_BYTES: usize = 256 << 20;
pub const VALUE_BYTES: usize = 16 << 20;
pub const VALUE_DEPTH: usize = 100;
pub const ITEMS: usize = 1_000_000;
/// The steps, items and rounds that one run holds in memory: those going on, and those that a retry or a rollback needs.
pub const OPEN_STEPS: usize = 2_100_000;
/// All the items of an `each` or a stream together, and all their outputs together.
pub const COLLECTION_BYTES: usize = 256 << 20;

pub const DEFAULT_CONCURRENCY: u32 = 64;
pub const DEFAULT_FUEL: Fuel = Fuel(100_000_000_000);
pub const DEFAULT_MEMORY: Size = Size(512 << 20);
pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);
pub const DEFAULT_LOOP_MAX: u64 = 1000;
