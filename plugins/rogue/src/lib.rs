//! The plugin of the untrusted example. Each activity tries something that it should not get away with.

use std::hint::black_box;

use wfhost_sdk::{Error, Result, activity, plugin};

plugin!(mine, hoard, snoop, deface);

/// Computes for ever.
#[activity]
fn mine() -> u64 {
    (0..u64::MAX).fold(0, |hash: u64, n| black_box(hash.rotate_left(5) ^ n))
}

/// Takes memory until there is none.
#[activity]
fn hoard() -> usize {
    black_box(std::iter::repeat_with(|| vec![1u8; 1 << 20]).take(1 << 20).collect::<Vec<_>>()).len()
}

/// Reads a file that is none of its business.
#[activity]
fn snoop(path: String) -> Result<String> {
    std::fs::read_to_string(&path).map_err(|error| Error::new("no-access", format!("{path}: {error}")))
}

/// Overwrites a file that it may only read.
#[activity]
fn deface(path: String) -> Result {
    std::fs::write(&path, "defaced").map_err(|error| Error::new("no-access", format!("{path}: {error}")))
}
