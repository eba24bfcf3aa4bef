//! Branch-local state. It forks and joins as commits do, one key at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use serde::{Deserialize, Serialize};
use wfhost_plan::{Name, Value};

/// Changes to state, in order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<StoredWrite>", into = "Vec<StoredWrite>")]
pub struct Writes(pub Vec<(Name, Option<Value>)>);

/// JSON would confuse a delete with a write of null.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum StoredWrite {
    Set(Name, Value),
    Delete(Name),
}

impl From<Vec<StoredWrite>> for Writes {
    fn from(stored: Vec<StoredWrite>) -> Self {
        let write = |stored| match stored {
            StoredWrite::Set(key, value) => (key, Some(value)),
            StoredWrite::Delete(key) => (key, None),
        };
        Self(stored.into_iter().map(write).collect())
    }
}

impl From<Writes> for Vec<StoredWrite> {
    fn from(writes: Writes) -> Self {
        let stored = |(key, value): (Name, Option<Value>)| {
            value.map_or(StoredWrite::Delete(key.clone()), |value| StoredWrite::Set(key, value))
        };
        writes.0.into_iter().map(stored).collect()
    }
}

impl Writes {
    pub(crate) fn set_all(&mut self, values: &Value) {
        self.0.extend(values.entries().iter().map(|(key, value)| (key.clone(), Some(value.clone()))));
    }
}

/// Shared between branches: a copy costs nothing, and a write little.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "()", into = "()")]
pub struct State(pub(crate) OrdMap<Name, Arc<Slot>>);

/// A snapshot keeps states apart from the nodes that hold them.
impl From<State> for () {
    fn from(_: State) {}
}

impl From<()> for State {
    fn from((): ()) -> Self {
        Self::default()
    }
}

/// A state to be read elsewhere: its values and conflicts, without the history that joins need.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StateCopy(BTreeMap<Name, Arc<Slot>>);

impl From<StateCopy> for State {
    fn from(copy: StateCopy) -> Self {
        Self(copy.0.into_iter().collect())
    }
}

/// The latest writes of one key, of which none descends from another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Slot {
    #[serde(skip)]
    pub versions: Arc<[Version]>,
    /// Each with the path of its writer. A delete has no value.
    writes: Vec<(Name, Vec<Value>)>,
    /// A write whose value differs from the first one's.
    dissent: Option<usize>,
}

impl PartialEq for Slot {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || (self.versions == other.versions && self.writes == other.writes)
    }
}

impl Slot {
    fn new(versions: Vec<Version>, writes: Vec<(Name, Vec<Value>)>) -> Arc<Self> {
        let dissent = writes.iter().position(|(_, value)| *value != writes[0].1);
        Arc::new(Self { versions: versions.into(), writes, dissent })
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error(
    "the state key `{key}` is in conflict: `{first}` and `{second}` wrote different values side by side; `set` it where they join"
)]
pub struct Conflict {
    key: String,
    first: Name,
    second: Name,
}

impl State {
    pub fn get(&self, key: &str) -> Result<Option<&Value>, Conflict> {
        let Some(slot) = self.0.get(key) else { return Ok(None) };
        match (slot.writes.first(), slot.dissent.and_then(|at| slot.writes.get(at))) {
            (Some((first, _)), Some((second, _))) => {
                Err(Conflict { key: key.into(), first: first.clone(), second: second.clone() })
            }
            (first, _) => Ok(first.and_then(|(_, value)| value.first())),
        }
    }

    /// The keys that have a value or are in conflict.
    pub fn keys(&self) -> impl Iterator<Item = &Name> {
        self.0.keys().filter(|key| self.get(key) != Ok(None))
    }

    pub fn copy(&self, is_wanted: impl Fn(&str) -> bool) -> StateCopy {
        StateCopy(
            self.0.iter().filter(|(key, _)| is_wanted(key)).map(|(key, slot)| (key.clone(), slot.clone())).collect(),
        )
    }

    /// The keys that have been written since `earlier`.
    pub fn written_since<'a>(&'a self, earlier: &'a State) -> impl Iterator<Item = &'a Name> {
        self.changes_since(earlier).map(|(key, _)| key)
    }

    pub(crate) fn is(&self, other: &State) -> bool {
        self.0.ptr_eq(&other.0) || self.changes_since(other).next().is_none()
    }

    /// Skips the parts that the two share, so it costs as much as there are changes.
    pub(crate) fn changes_since<'a>(&'a self, earlier: &'a State) -> impl Iterator<Item = (&'a Name, &'a Arc<Slot>)> {
        earlier.0.diff(&self.0).filter_map(|change| match change {
            DiffItem::Add(key, slot) | DiffItem::Update { new: (key, slot), .. } => Some((key, slot)),
            DiffItem::Remove(..) => None,
        })
    }
}

/// A write's place in the history of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Version {
    line: usize,
    depth: u64,
}

/// An unbranched stretch of writes to one key. A loop stays on one line, however long it runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Line {
    #[serde(skip)]
    pub parents: Arc<[Version]>,
    first_depth: u64,
    last_depth: u64,
}

/// Which write descends from which, for all keys of a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lineage(pub Vec<Line>);

impl Lineage {
    pub fn write(&mut self, state: &mut State, writes: &Writes, writer: &Name) {
        for (key, value) in &writes.0 {
            let version = self.successor(state.0.get(key));
            state
                .0
                .insert(key.clone(), Slot::new(vec![version], vec![(writer.clone(), value.iter().cloned().collect())]));
        }
    }

    fn successor(&mut self, slot: Option<&Arc<Slot>>) -> Version {
        let parents = slot.map(|slot| slot.versions.clone()).unwrap_or_default();
        if let [Version { line, depth }] = *parents
            && self.0[line].last_depth == depth
        {
            self.0[line].last_depth += 1;
            return Version { line, depth: depth + 1 };
        }
        self.branch(parents)
    }

    fn branch(&mut self, parents: Arc<[Version]>) -> Version {
        // A slot's versions are kept deepest first.
        let depth = parents.first().map_or(0, |deepest| deepest.depth + 1);
        self.0.push(Line { parents, first_depth: depth, last_depth: depth });
        Version { line: self.0.len() - 1, depth }
    }

    /// Makes the changes that led from `old_base` to `state` again, on top of `new_base`.
    pub fn rebase(&mut self, state: &State, old_base: &State, new_base: &State) -> State {
        if new_base == old_base {
            return state.clone();
        }
        let mut rebased = new_base.clone();
        for (key, slot) in state.changes_since(old_base) {
            let parents = new_base.0.get(key).map(|slot| slot.versions.clone()).unwrap_or_default();
            let versions = slot.writes.iter().map(|_| self.branch(parents.clone())).collect();
            rebased.0.insert(key.clone(), Slot::new(versions, slot.writes.clone()));
        }
        rebased
    }

    /// The result depends on the order of `states` only in which of several equal values it shows.
    pub fn join(&self, states: &[&State]) -> State {
        let mut joined = states.first().copied().cloned().unwrap_or_default();
        let mut rivals: BTreeMap<&Name, Vec<Arc<Slot>>> = BTreeMap::new();
        // What a branch shares with the one before it has been seen already. That keeps a wide join linear.
        for pair in states.windows(2) {
            for (key, slot) in pair[1].changes_since(pair[0]) {
                rivals
                    .entry(key)
                    .or_insert_with(|| joined.0.get(key).cloned().into_iter().collect())
                    .push(slot.clone());
            }
        }
        for (key, slots) in rivals {
            joined.0.insert(key.clone(), self.latest(&slots));
        }
        joined
    }

    fn latest(&self, slots: &[Arc<Slot>]) -> Arc<Slot> {
        let mut distinct = BTreeSet::new();
        let slots: Vec<_> = slots.iter().filter(|slot| distinct.insert(Arc::as_ptr(slot))).collect();
        let mut seen = BTreeSet::new();
        let mut heads: Vec<_> = slots
            .iter()
            .flat_map(|slot| slot.versions.iter().zip(&slot.writes))
            .filter(|(version, _)| seen.insert(**version))
            .collect();
        let superseded_below = self.ancestry(&seen);
        heads.retain(|(version, _)| superseded_below.get(&version.line).is_none_or(|&depth| version.depth >= depth));
        heads.sort_by_key(|(version, _)| std::cmp::Reverse(version.depth));
        let whole = slots.iter().find(|slot| slot.versions.iter().eq(heads.iter().map(|(version, _)| *version)));
        whole.map_or_else(
            || {
                Slot::new(
                    heads.iter().map(|(version, _)| **version).collect(),
                    heads.iter().map(|(_, write)| (*write).clone()).collect(),
                )
            },
            |slot| (*slot).clone(),
        )
    }

    /// For each line, the depth below which its writes are ancestors of one of `versions`.
    fn ancestry(&self, versions: &BTreeSet<Version>) -> BTreeMap<usize, u64> {
        let shallowest = versions.iter().map(|version| version.depth).min().unwrap_or(0);
        let mut below: BTreeMap<usize, u64> = BTreeMap::new();
        let mut open: Vec<_> = versions.iter().map(|version| (version.line, version.depth)).collect();
        let mut expanded = BTreeSet::new();
        while let Some((line, depth)) = open.pop() {
            let known = below.entry(line).or_default();
            *known = depth.max(*known);
            let Line { parents, first_depth, .. } = &self.0[line];
            if *first_depth > shallowest && expanded.insert(parents.as_ptr()) {
                open.extend(parents.iter().map(|parent| (parent.line, parent.depth + 1)));
            }
        }
        below
    }
}
