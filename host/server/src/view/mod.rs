//! A run at any point of its journal, in the shapes that the page draws.

mod detail;
mod graph;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub(crate) use detail::Detail;
pub(crate) use graph::{BriefError, Graph, Repeats, Tally};
use serde::Serialize;
use wfhost_engine::{NodeId, Record, Run};
use wfhost_runtime::internal::Tail;
use wfhost_runtime::{Error, Notice};

use crate::problem::{Problem, Result};
use crate::{App, locked};

const MOST_REPLAYS: usize = 8;
const KEPT_FOR: Duration = Duration::from_secs(30);

#[derive(Clone, Serialize)]
pub(crate) struct Event {
    pub seq: u64,
    #[serde(flatten)]
    notice: Notice,
}

/// Those of the record that `run` is about to apply.
pub(crate) fn events(run: &Run, record: &Record) -> Vec<Event> {
    let mut notices = Vec::new();
    run.notices(record, &mut notices);
    notices.into_iter().map(|notice| Event { seq: run.version + 1, notice }).collect()
}

/// A whole journal, and the run as of some record in it.
pub(crate) struct Replay {
    journal: Tail,
    run: Run,
    /// Of the last record applied that had any.
    events: Vec<Event>,
}

type Slot = Arc<tokio::sync::Mutex<Option<Replay>>>;

/// The runs that were looked at lately, so that following one costs only its new records.
#[derive(Default)]
pub(crate) struct Replays(Mutex<Vec<(String, Slot, Instant)>>);

impl Replays {
    fn slot(&self, id: &str) -> Slot {
        let mut replays = locked(&self.0);
        let slot = replays.extract_if(.., |(run, ..)| run == id).next().map(|(_, slot, _)| slot).unwrap_or_default();
        replays.insert(0, (id.to_owned(), slot.clone(), Instant::now()));
        replays.truncate(MOST_REPLAYS);
        slot
    }

    pub fn forget(&self, id: &str) {
        locked(&self.0).retain(|(run, ..)| run != id);
    }

    pub fn drop_idle(&self) {
        locked(&self.0).retain(|(.., used)| used.elapsed() < KEPT_FOR);
    }
}

impl Replay {
    fn seek(&mut self, seq: u64) -> Result<()> {
        if seq < self.run.version {
            self.run = Run::with_history();
        }
        for record in &self.journal.records[self.run.version as usize..seq as usize] {
            self.events = Some(events(&self.run, record))
                .filter(|new| !new.is_empty())
                .unwrap_or(std::mem::take(&mut self.events));
            self.run.apply(record).map_err(|error| Error::Host(format!("the journal is damaged: {error}")))?;
        }
        self.events.retain(|event| event.seq <= seq);
        Ok(())
    }

    fn applied(&self) -> &[Record] {
        &self.journal.records[..self.run.version as usize]
    }
}

impl App {
    /// Makes a view of a node that the run has as of `seq`.
    pub async fn replayed<T: Send + 'static>(
        &self,
        id: &str,
        seq: Option<u64>,
        node: NodeId,
        view: impl FnOnce(&Replay, NodeId) -> T + Send + 'static,
    ) -> Result<T> {
        let mut slot = self.replays.slot(id).lock_owned().await;
        let mut tail =
            self.runtime.tail(id, slot.as_ref().map_or(0, |replay| replay.journal.records.len() as u64)).await?;
        // Its id may have gone to a new run since.
        if slot.take_if(|replay| replay.journal.run.started != tail.run.started).is_some() {
            tail = self.runtime.tail(id, 0).await?;
        }
        let work = move || {
            let (mut records, run, events) = slot.take().map_or_else(
                || (Vec::new(), Run::with_history(), Vec::new()),
                |replay| (replay.journal.records, replay.run, replay.events),
            );
            records.append(&mut tail.records);
            let last = records.len() as u64;
            let replay = slot.insert(Replay { journal: Tail { records, ..tail }, run, events });
            let seq = Some(seq.unwrap_or(last)).filter(|seq| (1..=last).contains(seq));
            replay.seek(seq.ok_or_else(|| Problem::bad(format!("`seq` is from 1 to {last}")))?)?;
            replay.run.node(node).ok_or_else(|| Problem::missing("the run has no such node at this point"))?;
            Ok(view(replay, node))
        };
        tokio::task::spawn_blocking(work).await?
    }
}
