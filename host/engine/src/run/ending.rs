//! Folds a node's end into the nodes around it.

use wfhost_plan::Value;

use super::apply::size;
use super::{Run, Stage, Undo};
use crate::{Ending, Halt, Interrupt, NodeId, Role, Status, Then, Time};

impl Run {
    pub(super) fn end(&mut self, at: Time, ending: &Ending) -> Option<()> {
        let id = ending.node;
        (ending.status.has_ended() && !self.node(id)?.has_ended()).then_some(())?;
        self.endings += u32::from(id == NodeId::ROOT);
        let output = self.output(id, &ending.output, &ending.from)?;
        let mut passed = if ending.status == Status::Succeeded {
            self.reached(id, &ending.from)?
        } else {
            self[id].inherited.clone()
        };
        if !ending.writes.0.is_empty() {
            let writer = self.path(id).into();
            self.lineage.write(&mut passed, &ending.writes, &writer);
        }
        let order = self.version;
        let node = self.node_mut(id)?;
        (node.status, node.output, node.error, node.passed) = (ending.status, output, ending.error.clone(), passed);
        (node.attempts, node.cached, node.ended, node.order) = (ending.attempts, ending.cached, at, order);
        node.fuel = node.fuel.saturating_add(ending.fuel);
        if ending.dismissed {
            node.interrupt = Some(Interrupt::Dismiss);
        }
        let key = node.key;
        if ending.status == Status::Succeeded {
            self.memos.remove(&key);
        }
        if let Some(reads) = &ending.undo {
            self.owe_undo(id, reads.clone())?;
        }
        if let Some(Then::Exit { of }) = ending.then {
            self.exit(id, id, of);
        }
        self[id].parent.map_or(Some(()), |parent| self.tell_parent(id, parent, ending))
    }

    fn tell_parent(&mut self, id: NodeId, parent: NodeId, ending: &Ending) -> Option<()> {
        let node = self.node(id)?;
        let (role, fuel, output, passed) = (node.role.clone(), node.fuel, node.output.clone(), node.passed.clone());
        let leaves_nothing = !node.has_waited && node.exit.is_none() && node.passed.is(&node.inherited);
        if let Role::Undo { by } = role {
            return self.undone(parent, by, ending);
        }
        let owner = self.node_mut(parent)?;
        owner.fuel = owner.fuel.saturating_add(fuel);
        match (role, &mut owner.stage) {
            (Role::Step(name), Stage::Flow(flow)) => {
                if let Some(Then::Back { to }) = &ending.then {
                    *flow.jumps_made.entry(name).or_default() += 1;
                    flow.jumps_pending.push((id, to.clone()));
                }
            }
            (Role::Item(index), Stage::Each(items)) => {
                items.finished += 1;
                items.attempts = items.attempts.saturating_add(ending.attempts);
                if !ending.status.is_bad() {
                    items.output_bytes += size(&output);
                    *items.outputs.get_mut(index)? = Some((output,));
                    if leaves_nothing && self[id].pending_undos == 0 {
                        self.drop_item(id, parent, index);
                    }
                }
            }
            (Role::Round(_), Stage::Repeat(rounds)) => {
                rounds.attempts = rounds.attempts.saturating_add(ending.attempts);
                (rounds.carried, rounds.done) = (passed, ending.then == Some(Then::LastRound));
            }
            _ => {}
        }
        Some(())
    }

    fn drop_item(&mut self, id: NodeId, parent: NodeId, index: usize) {
        if let (false, Some(Stage::Each(items))) =
            (self.keeps_history, self.node_mut(parent).map(|node| &mut node.stage))
        {
            items.nodes.remove(&index);
        }
        self.forget(id);
    }

    /// Winds down every node from `from` up to `of`, unless one on the way is already being stopped.
    pub(super) fn exit(&mut self, from: NodeId, by: NodeId, of: NodeId) {
        self.upwards(from, |id, node| {
            if id != from {
                if node.halt.as_ref().is_some_and(|halt| *halt != Halt::Exit) && node.catcher.is_none() {
                    return false;
                }
                node.halt = Some(Halt::Exit);
            }
            if id == of || (id != from && node.interrupt.is_some()) {
                return false;
            }
            node.exit = Some((by, of));
            true
        });
    }

    pub(super) fn owe_undo(&mut self, id: NodeId, reads: Value) -> Option<()> {
        self.node_mut(id)?.undo = Undo::Pending(reads);
        self.upwards(id, |_, node| {
            node.pending_undos += 1;
            true
        });
        Some(())
    }

    fn undone(&mut self, id: NodeId, by: NodeId, ending: &Ending) -> Option<()> {
        self.node_mut(by)?.undoing = None;
        let node = self.node_mut(id)?;
        let Undo::Pending(reads) = std::mem::replace(&mut node.undo, Undo::Done) else { return None };
        if ending.status.is_bad() {
            node.undo = Undo::Failed(reads);
            let stopped = || crate::StepError {
                step: Some(self.path(ending.node)),
                ..crate::StepError::new("canceled", "the undo was canceled")
            };
            self.failed_undos.push((id, ending.error.clone().unwrap_or_else(|| stopped().into())));
        } else {
            self.renew_key(id)?;
            self.upwards(id, |_, node| {
                node.spoiled |= node.has_ended();
                node.has_ended() && !node.retired
            });
        }
        self.upwards(id, |_, node| {
            node.pending_undos = node.pending_undos.saturating_sub(1);
            true
        });
        Some(())
    }
}
