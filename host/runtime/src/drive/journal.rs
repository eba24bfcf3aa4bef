//! A run's journal: what has yet to be written, and reading it back. Records are lines of JSON.

use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;
use wfhost_engine::{Engine, Event, Record, Run};
use wfhost_store::{Append, Lease, RunFiles, Standing, Store};

use crate::{Answer, Error, LogLine, Result, now};

/// Half of the 50 ms within which a record is promised to be on disk. The rest is for the commit.
const LONGEST_UNSENT: Duration = Duration::from_millis(25);
/// Past this much that is unsent, a run waits for the disk.
const MOST_UNSENT_BYTES: usize = 32 << 20;
/// No run has a snapshot before it has this many records.
const FIRST_SNAPSHOT: u64 = 20_000;

pub(crate) struct Journal {
    unsent: Append,
    unsent_since: Option<Instant>,
    /// The version that the commit under way leads to, and whether it is progress.
    sending: Option<(u64, bool)>,
    pub durable: u64,
    since_snapshot: SinceSnapshot,
}

#[derive(Default)]
pub(crate) struct SinceSnapshot {
    records: u64,
    bytes: usize,
    snapshot_bytes: usize,
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut line = Vec::new();
    append_line(&mut line, value);
    line
}

fn append_line(lines: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(&mut *lines, value).expect("what is stored has a JSON form");
    lines.push(b'\n');
}

pub(crate) fn decode<T: DeserializeOwned>(lines: &[u8]) -> impl Iterator<Item = Result<T>> {
    let unreadable = |error| Error::damaged(format!("a record cannot be read, unless by a newer release: {error}"));
    serde_json::Deserializer::from_slice(lines).into_iter().map(move |item| item.map_err(unreadable))
}

impl Journal {
    pub fn new(run: &str, lease: Lease, version: u64, since_snapshot: SinceSnapshot) -> Self {
        Self {
            unsent: Append::new(run, lease, version),
            unsent_since: None,
            sending: None,
            durable: version,
            since_snapshot,
        }
    }

    pub fn lease(&self) -> Lease {
        self.unsent.lease
    }

    fn touch(&mut self) -> &mut Append {
        self.unsent_since.get_or_insert_with(Instant::now);
        &mut self.unsent
    }

    pub fn record(&mut self, record: &Record) {
        self.touch().version += 1;
        self.unsent.is_progress |= matches!(
            record.1,
            Event::Ended(_) | Event::Faltered { .. } | Event::Emitted { .. } | Event::Remembered { .. }
        );
        append_line(&mut self.unsent.records, record);
    }

    pub fn log(&mut self, line: &LogLine) {
        append_line(&mut self.touch().logs, line);
    }

    pub fn answer(&mut self, request: u64, answer: &Answer) {
        self.touch().answers.push((request, encode(answer)));
    }

    pub fn set_files(&mut self, files: RunFiles) {
        self.touch().files = Some(files);
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent_since.is_some()
    }

    pub fn is_sending(&self) -> bool {
        self.sending.is_some()
    }

    pub fn is_full(&self) -> bool {
        self.unsent.records.len() + self.unsent.logs.len() > MOST_UNSENT_BYTES
    }

    /// When what is unsent must go, even if nothing waits for it.
    pub fn deadline(&self) -> Option<Instant> {
        let patience = if self.unsent.answers.is_empty() && !self.is_full() { LONGEST_UNSENT } else { Duration::ZERO };
        self.unsent_since.filter(|_| !self.is_sending()).map(|since| since + patience)
    }

    /// All that is unsent, as the next commit.
    pub fn take(&mut self, engine: &mut Engine, standing: Standing, release: bool) -> Append {
        let next = Append::new(&self.unsent.run, self.unsent.lease, self.unsent.version);
        let mut append = std::mem::replace(&mut self.unsent, next);
        (append.at, append.standing, append.release) = (now().0, standing, release);
        (self.unsent_since, self.sending) = (None, Some((append.version, append.is_progress)));
        let since = &mut self.since_snapshot;
        since.records += append.version - append.after;
        since.bytes += append.records.len();
        // Only where the journal has far outgrown the run, and seldom enough that snapshots cost a fraction of it.
        if since.records > FIRST_SNAPSHOT.max(8 * engine.run().nodes().len() as u64)
            && since.bytes > 4 * since.snapshot_bytes
        {
            let snapshot = append.snapshot.insert(engine.snapshot());
            *since = SinceSnapshot { snapshot_bytes: snapshot.len(), ..SinceSnapshot::default() };
        }
        append
    }

    /// Says whether the run has got further by it.
    pub fn committed(&mut self) -> bool {
        let (version, is_progress) = self.sending.take().unwrap_or((self.durable, false));
        self.durable = version;
        is_progress
    }
}

pub(crate) struct Folded {
    pub run: Run,
    pub since_snapshot: SinceSnapshot,
}

/// The run as of `version` or later, from its snapshot if it has one that can be read.
pub(crate) fn fold(store: &dyn Store, id: &str, version: u64) -> Result<Folded> {
    let snapshot = if version > FIRST_SNAPSHOT { store.snapshot(id)?.unwrap_or_default() } else { Vec::new() };
    let mut run = Run::restore(&snapshot).unwrap_or_default();
    let from = run.version;
    let bytes = replay(store, id, &mut run, version, |_, _| {})?;
    Ok(Folded {
        since_snapshot: SinceSnapshot { records: run.version - from, bytes, snapshot_bytes: snapshot.len() },
        run,
    })
}

/// Applies the records that `run` lacks, showing each to `before` first. Gives their size.
pub(crate) fn replay(
    store: &dyn Store,
    id: &str,
    run: &mut Run,
    version: u64,
    mut before: impl FnMut(&Run, &Record),
) -> Result<usize> {
    let mut bytes = 0;
    for lines in store.journal(id, run.version)? {
        bytes += lines.len();
        for record in decode(&lines) {
            let record = record?;
            before(run, &record);
            run.apply(&record).map_err(|error| Error::damaged(format!("in the run {id}, {error}")))?;
        }
    }
    if run.version < version.max(1) {
        Err(Error::damaged(format!("the journal of the run {id} is cut short")))
    } else {
        Ok(bytes)
    }
}
