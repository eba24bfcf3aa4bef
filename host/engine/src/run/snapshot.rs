//! A run saved whole, so that resuming need not fold a long journal.
//!
//! A snapshot is only a shortcut: one that cannot be read is passed over, and the journal is folded instead.

use std::collections::BTreeMap;
use std::sync::Arc;

use imbl::ordmap::DiffItem;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use wfhost_plan::Name;

use super::{Run, Stage};
use crate::State;
use crate::state::{Slot, Version};

/// Changes whenever the fields of `Run`, or their meaning, do.
const FORMAT: &[u8] = b"wfhost snapshot 1\n";

/// States share most of their keys, so they are kept apart from the run, each as its difference from the one before.
#[derive(Default, Serialize, Deserialize)]
struct Shared {
    versions: Vec<Arc<[Version]>>,
    slots: Vec<(usize, Arc<Slot>)>,
    line_parents: Vec<usize>,
    states: Vec<Vec<(Name, Option<usize>)>>,
}

/// Numbers things by their address, in the order that they are met.
#[derive(Default)]
struct Numbering(BTreeMap<usize, usize>);

impl Numbering {
    fn of<T: ?Sized, U>(&mut self, thing: &Arc<T>, table: &mut Vec<U>, entry: impl FnOnce() -> U) -> usize {
        *self.0.entry(Arc::as_ptr(thing).cast::<()>().addr()).or_insert_with(|| {
            table.push(entry());
            table.len() - 1
        })
    }
}

impl Run {
    /// Takes `self` mutably only to share its walk over the states with [`Run::restore`].
    pub fn snapshot(&mut self) -> Vec<u8> {
        let (mut shared, mut versions, mut slots) = (Shared::default(), Numbering::default(), Numbering::default());
        let mut number_versions = |list: &Arc<[Version]>| versions.of(list, &mut shared.versions, || list.clone());
        shared.line_parents = self.lineage.0.iter().map(|line| number_versions(&line.parents)).collect();
        let mut previous = State::default();
        for state in self.states() {
            let changes = previous.0.diff(&state.0).map(|change| match change {
                DiffItem::Remove(key, _) => (key.clone(), None),
                DiffItem::Add(key, slot) | DiffItem::Update { new: (key, slot), .. } => (
                    key.clone(),
                    Some(slots.of(slot, &mut shared.slots, || (number_versions(&slot.versions), slot.clone()))),
                ),
            });
            shared.states.push(changes.collect());
            previous = state.clone();
        }
        let body = serde_json::to_vec(&(&*self, shared)).unwrap_or_default();
        [FORMAT, &Sha256::digest(&body), &body].concat()
    }

    pub fn restore(snapshot: &[u8]) -> Option<Self> {
        let (digest, body) = snapshot.strip_prefix(FORMAT)?.split_at_checked(32)?;
        (*digest == *Sha256::digest(body)).then_some(())?;
        let (mut run, mut shared): (Run, Shared) = serde_json::from_slice(body).ok()?;
        for (line, parents) in run.lineage.0.iter_mut().zip(shared.line_parents) {
            line.parents = shared.versions.get(parents)?.clone();
        }
        for (versions, slot) in &mut shared.slots {
            Arc::get_mut(slot)?.versions = shared.versions.get(*versions)?.clone();
        }
        let mut current = State::default();
        for (state, changes) in run.states().zip(shared.states) {
            for (key, slot) in changes {
                match slot {
                    Some(slot) => current.0.insert(key, shared.slots.get(slot)?.1.clone()),
                    None => current.0.remove(&key),
                };
            }
            *state = current.clone();
        }
        Some(run)
    }

    fn states(&mut self) -> impl Iterator<Item = &mut State> {
        self.nodes.values_mut().flat_map(|node| {
            let mut states = vec![&mut node.inherited];
            states.extend(node.status.has_ended().then_some(&mut node.passed));
            match &mut node.stage {
                Stage::Flow(flow) => {
                    states.extend(flow.seeds.values_mut().chain([&mut flow.base]));
                    states.extend(flow.workflow.as_mut().map(|instance| &mut instance.first_state));
                }
                Stage::Repeat(rounds) => states.push(&mut rounds.carried),
                _ => {}
            }
            states
        })
    }
}
