//! What goes into a store and comes out of it. Times are milliseconds since 1970.

use std::sync::Arc;

/// The right to append to one run. Each claim has a greater one than the last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lease(pub u64);

impl Lease {
    /// What the creator of a run has.
    pub const FIRST: Self = Self(1);
}

#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "nearly all changes are appends")]
pub enum Change {
    Append(Append),
    Cache {
        key: String,
        value: Vec<u8>,
        at: u64,
    },
    /// Moves a named time on, but never back.
    Mark {
        key: String,
        at: u64,
    },
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Append {
    pub run: String,
    pub lease: Lease,
    /// The version that it follows. An append to version 0 creates the run, and needs `files`.
    pub after: u64,
    pub version: u64,
    pub records: Vec<u8>,
    pub at: u64,
    pub standing: Standing,
    pub files: Option<RunFiles>,
    pub logs: Vec<u8>,
    /// To requests, by their numbers.
    pub answers: Vec<(u64, Vec<u8>)>,
    /// The run as of `version`. It replaces the one before.
    pub snapshot: Option<Vec<u8>>,
    pub release: bool,
    /// The run has got further, so [`Claim::fruitless`] counts from 0 again.
    pub is_progress: bool,
}

impl Append {
    pub fn new(run: &str, lease: Lease, after: u64) -> Self {
        Self {
            run: run.to_owned(),
            lease,
            after,
            version: after,
            records: Vec::new(),
            at: 0,
            standing: Standing::default(),
            files: None,
            logs: Vec::new(),
            answers: Vec::new(),
            snapshot: None,
            release: false,
            is_progress: false,
        }
    }
}

/// How a run stands, so that runs can be listed without their journals.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Standing {
    pub status: String,
    pub has_ended: bool,
    /// It is due now, whatever its timers say.
    pub has_work: bool,
    /// When its next timer is due.
    pub wakes: Option<u64>,
}

/// Which runs to claim.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Due {
    pub by: u64,
    pub limit: usize,
    /// The ids of runs, and the digests of bundles, to leave alone.
    pub except: Vec<String>,
}

impl Due {
    pub fn new(by: u64, limit: usize) -> Self {
        Self { by, limit, except: Vec::new() }
    }
}

/// A run that has been taken over.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Claim {
    pub run: RunInfo,
    pub lease: Lease,
    /// How many claims before this one have, since the run's last progress, ended without a release.
    pub fruitless: u64,
    /// Some request to it is unanswered.
    pub is_asked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum News {
    /// A run without an owner is due, now or later.
    Due,
    /// A request has been left for a run's owner.
    Asked,
    /// This process did not renew its leases in time, so other processes may have its runs.
    LeasesLost,
}

pub type Listener = Box<dyn Fn(News) + Send + Sync>;

/// What a run is a run of.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunFiles {
    pub workflow: String,
    /// The digest of the blob that lists the others.
    pub bundle: String,
    /// By digest, with the bytes of those that the store lacks. None are needed if a run has had this bundle before.
    pub blobs: Vec<(String, Option<Arc<[u8]>>)>,
}

impl RunFiles {
    pub fn new(workflow: &str, bundle: &str) -> Self {
        Self { workflow: workflow.to_owned(), bundle: bundle.to_owned(), blobs: Vec::new() }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RunInfo {
    pub id: String,
    pub workflow: String,
    pub bundle: String,
    pub standing: Standing,
    pub version: u64,
    pub created: u64,
    pub updated: u64,
    /// A live process has it.
    pub is_owned: bool,
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Query {
    pub id: Option<String>,
    pub id_prefix: Option<String>,
    pub workflow: Option<String>,
    pub status: Option<String>,
    pub only_unended: bool,
    /// Only runs created before the one with this id.
    pub before: Option<String>,
    pub limit: Option<usize>,
}

impl Query {
    pub fn by_id(id: &str) -> Self {
        Self { id: Some(id.to_owned()), ..Self::default() }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Asked {
    pub number: u64,
    pub run: String,
    pub request: Vec<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Pruned {
    pub runs: usize,
    pub blobs: usize,
    pub cache_entries: usize,
}
