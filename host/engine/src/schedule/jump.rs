//! `back`: stops what is downstream of the target, then takes it all back at once.

use std::collections::BTreeSet;

use wfhost_plan::{Group, Plan};

use super::Turn;
use crate::{Cause, Event, Interrupt, NodeId, Reset};

/// `origins`, and the steps of their phases that need them or stream from them, however indirectly.
pub(super) fn downstream(plan: &Plan, group: &Group, origins: impl IntoIterator<Item = usize>) -> BTreeSet<usize> {
    let (mut found, mut open) = (BTreeSet::new(), Vec::from_iter(origins));
    while let Some(position) = open.pop() {
        if found.insert(position) {
            let links = &plan[group.members[position]].links;
            open.extend(links.dependents.iter().chain(&links.consumers));
        }
    }
    found
}

impl Turn<'_> {
    /// Whether it has reset the group, which is then advanced anew.
    pub(super) fn advance_jump(&mut self, id: NodeId) -> bool {
        let group = self.group(id);
        let Some(&to) = self.flow(id).jumps_pending.first().and_then(|(_, to)| group.positions.get(to)) else {
            return false;
        };
        if self.board(id).jump.is_none() {
            let taken_back = downstream(self.plan, group, [to]);
            let running: Vec<_> = self.board(id).running.intersection(&taken_back).copied().collect();
            self.board(id).jump = Some((taken_back, running.len()));
            for member in running.into_iter().filter_map(|position| self.member(id, position)).collect::<Vec<_>>() {
                self.interrupt(member, Interrupt::Dismiss);
            }
        }
        let Some((taken_back, _)) = self.board(id).jump.take_if(|(_, running)| *running == 0) else { return false };
        let renew = taken_back.into_iter().filter_map(|position| self.member(id, position)).collect();
        self.record(Event::Reset(Reset { cause: Cause::Jump { group: id }, renew, ..Reset::default() }.into()));
        true
    }

    /// Brings the index in line with the facts.
    pub(super) fn after_reset(&mut self, reset: &Reset) {
        match reset.cause {
            Cause::Jump { group } => self.rebuild_board(group),
            // Whoever retired the step sees to its group.
            Cause::Outdated => {}
            _ => {
                let (horizon, last_effect) = (self.index.horizon, self.index.last_effect);
                *self.index = super::Index { horizon, last_effect, ..Default::default() };
                self.track_all();
            }
        }
    }

    pub(super) fn rebuild_board(&mut self, group: NodeId) {
        let watchers = self.live(group).board.take().map(|board| board.watchers).unwrap_or_default();
        watchers.into_iter().for_each(|watcher| self.wake_later(watcher));
        self.wake_later(group);
    }
}
