//! Why something could not be done. A run that fails is no error: it has a report.

use wfhost_plan::Diagnostics;
use wfhost_store::StoreError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A manifest, or a plugin that it names, has problems.
    #[error(transparent)]
    Manifest(#[from] Diagnostics),
    /// An input, a secret, an id or a setting is wrong. Nothing ran.
    #[error("{0}")]
    Invalid(String),
    #[error("there is no run `{0}`")]
    NoSuchRun(String),
    /// The run can be resumed once the fault is gone.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// [`Runtime::shut_down`](crate::Runtime::shut_down) came first.
    #[error("wfhost is stopping")]
    Stopping,
    #[error("{0}")]
    Host(String),
}

impl Error {
    pub(crate) fn damaged(what: impl std::fmt::Display) -> Self {
        Self::Store(StoreError::Fault(format!("the store is damaged: {what}")))
    }
}
