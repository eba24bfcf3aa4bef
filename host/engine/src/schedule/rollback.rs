//! `undo`: one at a time, latest success first, which puts every step before those that it needed.

use super::Turn;
use crate::run::Undo;
use crate::{Event, Interrupt, NodeId, Role};

impl Turn<'_> {
    /// Undoes what has succeeded at or under `roots`, on behalf of `owner`. Says whether that is finished.
    pub(super) fn roll_back(&mut self, owner: NodeId, roots: impl FnOnce(&mut Self) -> Vec<NodeId>) -> bool {
        if self.run[owner].pending_undos == 0 || self.run[owner].interrupt == Some(Interrupt::Force) {
            self.live(owner).to_undo = None;
            return true;
        }
        let mut to_undo = self.live(owner).to_undo.take().unwrap_or_else(|| {
            let roots = roots(self);
            self.undoable(roots)
        });
        let Some(next) = to_undo.pop() else { return true };
        self.live(owner).to_undo = Some(to_undo);
        self.open(next, Role::Undo { by: owner }, Vec::new(), None);
        false
    }

    fn undoable(&self, mut open: Vec<NodeId>) -> Vec<NodeId> {
        let mut found = Vec::new();
        while let Some(id) = open.pop() {
            let Some(node) = self.run.node(id).filter(|node| node.pending_undos > 0) else { continue };
            let Some(step) = self.resolve(id).map(|step| &self.plan[step]) else { continue };
            // Clean-up is not itself cleaned up.
            let defer_phase = node
                .name()
                .and(node.parent)
                .filter(|&group| self.run[group].instance().is_some())
                .and_then(|group| self.workflow_of(group)?.group.defer_phase());
            if matches!(node.role, Role::Undo { .. }) || defer_phase == Some(step.links.phase) {
                continue;
            }
            found.extend((matches!(node.undo, Undo::Pending(_)) && step.undo.is_some()).then_some(id));
            open.extend(&node.children);
        }
        found.sort_by_key(|&id| self.run[id].order);
        found
    }

    pub(super) fn await_undo(&mut self, owner: NodeId, undo: NodeId) {
        if self.run[owner].interrupt == Some(Interrupt::Force) {
            self.interrupt(undo, Interrupt::Force);
        }
    }

    pub(super) fn advance_rewind(&mut self) {
        if self.roll_back(NodeId::ROOT, |turn| turn.run.rewinding.clone().unwrap_or_default()) {
            self.record(Event::Rewound);
            self.wake(NodeId::ROOT);
        }
    }
}
