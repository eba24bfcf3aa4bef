//! One attempt in, one outcome out: runs an activity in a fresh WebAssembly instance, within its limits and grants.
//!
//! This crate knows no workflow. Values are JSON text, and whatever a guest asks of its step goes to a [`Host`].

mod attempt;
mod cache;
mod engines;
mod failure;
mod guest;
mod http;
mod kinds;
mod logs;
mod memory;
mod schema;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use attempt::{Attempt, Ending, Finished, Folder, Host, Level, Origin, StepInfo, time_up};
pub use cache::prune_cache;
pub use failure::{Failure, kind};
pub use http::encode_for_url;
pub use kinds::command::as_text;
pub use kinds::command::ended_as_command;
pub use kinds::{Description, Kind, Plugin, Signature};
pub use logs::Logs;

/// The most that a guest may hand over at once: an output, a value, or a command's standard output.
pub const VALUE_BYTES: usize = 16 << 20;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Where compiled code is kept. Loading from it runs native code, so only the user may be able to write there.
    pub cache: Option<PathBuf>,
    /// For all guests together. By default, half of the machine's or the container's memory.
    pub max_memory: Option<u64>,
}

/// A file that cannot be a plugin.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LoadError(String);

#[derive(Clone)]
pub struct Sandbox(Arc<Shared>);

struct Shared {
    engines: engines::Engines,
    cache: cache::Cache,
    memory: Arc<memory::Budget>,
}

impl Sandbox {
    pub fn new(options: Options) -> Result<Self, LoadError> {
        let engines =
            engines::Engines::new().map_err(|error| LoadError(format!("cannot start WebAssembly: {error:#}")))?;
        let cache = cache::Cache::new(options.cache, engines.fingerprint());
        let memory = memory::Budget::new(options.max_memory.unwrap_or_else(memory::half_of_the_machine));
        Ok(Self(Arc::new(Shared { engines, cache, memory })))
    }

    /// Loads the plugin whose SHA-256 is `digest`. Only if it has to be compiled is `wasm` asked for its bytes.
    ///
    /// This blocks, on a thread that tokio allows to: one from `spawn_blocking`.
    pub fn load(&self, digest: &str, wasm: impl FnOnce() -> Result<Vec<u8>, String>) -> Result<Plugin, LoadError> {
        kinds::load(self, digest, wasm)
    }

    /// The cache's folder, if it is fit for use.
    pub fn cache_folder(&self) -> Option<&Path> {
        self.0.cache.folder.as_deref()
    }
}
