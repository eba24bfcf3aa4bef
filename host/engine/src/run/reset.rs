//! Folds the events that take steps back and bring them forward again.

use super::apply::size;
use super::{Node, Run, Stage, Undo};
use crate::{Cause, NodeId, Reset, Role, Status, Time};

impl Run {
    pub(super) fn reset(&mut self, at: Time, reset: &Reset) -> Option<()> {
        for &id in &reset.same_state {
            let node = self.node(id)?;
            let (name, state) = (node.name()?.clone(), node.inherited.clone());
            self.node_mut(node.parent?)?.flow_mut()?.seeds.insert(name, state);
        }
        match &reset.cause {
            Cause::Jump { group } => {
                let flow = self.node_mut(*group)?.flow_mut()?;
                let (by, to) = (!flow.jumps_pending.is_empty()).then(|| flow.jumps_pending.remove(0))?;
                flow.jumps_pending.retain(|(other, _)| !reset.renew.contains(other));
                if reset.renew.iter().any(|&id| self.node(id).is_some_and(|node| node.has_waited)) {
                    self.wait_jumped_over = self.version;
                }
                let state = self.node(by)?.passed.clone();
                self.node_mut(*group)?.flow_mut()?.seeds.insert(to, state);
            }
            Cause::Latest { inputs, state } => {
                let mut first_state =
                    self[NodeId::ROOT].instance().map(|instance| instance.first_state.clone()).unwrap_or_default();
                self.lineage.write(&mut first_state, state, &"[state]".into());
                self.start.inputs = inputs.clone();
                if let Some(instance) = self.node_mut(NodeId::ROOT)?.flow_mut().and_then(|flow| flow.workflow.as_mut())
                {
                    (instance.inputs, instance.first_state) = (inputs.clone(), first_state);
                }
            }
            Cause::Rewind => (self.rewinding, self.wait_jumped_over) = (Some(reset.renew.clone()), 0),
            Cause::Retry | Cause::Outdated => {}
        }
        if !matches!(reset.cause, Cause::Jump { .. } | Cause::Outdated) {
            self.owe_failed_undos();
        }
        for &id in &reset.renew {
            self.renew_key(id)?;
        }
        for &id in reset.retire.iter().chain(&reset.renew) {
            self.retire(id)?;
        }
        for &id in &reset.restart {
            self.retire_children(id)?;
            self.reopen(at, id)?;
            let node = self.node_mut(id)?;
            (node.stage, node.attempts) = (Stage::New, 0);
        }
        for &id in &reset.reopen {
            self.reopen(at, id)?;
        }
        for &id in &reset.hold {
            self.node_mut(id)?.dormant = true;
        }
        Some(())
    }

    /// Work whose undo failed still stands, so a later rollback tries again.
    fn owe_failed_undos(&mut self) {
        for (id, _) in std::mem::take(&mut self.failed_undos) {
            if let Some(Undo::Failed(reads)) = self.node(id).map(|node| node.undo.clone()) {
                self.owe_undo(id, reads);
            }
        }
    }

    pub(super) fn retire_children(&mut self, id: NodeId) -> Option<()> {
        let children: Vec<_> = self.node(id)?.children.iter().copied().filter(|&child| !self[child].retired).collect();
        children.into_iter().try_for_each(|child| self.retire(child))
    }

    fn retire(&mut self, id: NodeId) -> Option<()> {
        self.withdraw_result(id)?;
        // A rewind takes back steps that are still waiting.
        let mut unended = vec![id];
        while let Some(inner) = unended.pop() {
            let node = self.node_mut(inner)?;
            if !node.has_ended() {
                (node.status, node.passed) = (Status::Canceled, node.inherited.clone());
                unended.extend(&node.children);
            }
        }
        let node = self.node_mut(id)?;
        node.retired = true;
        let (role, parent, inherited) = (node.role.clone(), node.parent?, node.inherited.clone());
        let owner = self.node_mut(parent)?;
        match (role, &mut owner.stage) {
            (Role::Step(name), Stage::Flow(flow)) => _ = flow.members.remove(&name),
            (Role::Item(index), Stage::Each(items)) => _ = items.nodes.remove(&index),
            (Role::Round(round), Stage::Repeat(rounds)) if round < rounds.count => {
                (rounds.count, rounds.last, rounds.carried, rounds.done) = (round, None, inherited, false);
            }
            (Role::Catch(_), _) => owner.catcher = None,
            _ => {}
        }
        self.forget_if_spent(id);
        Some(())
    }

    pub(super) fn forget_if_spent(&mut self, id: NodeId) {
        if self.node(id).is_some_and(|node| node.pending_undos == 0) {
            self.forget(id);
        }
    }

    /// Takes an item's result out of its `each`.
    fn withdraw_result(&mut self, id: NodeId) -> Option<()> {
        let node = self.node(id)?;
        if let (Role::Item(index), true) = (node.role.clone(), node.has_ended())
            && let Stage::Each(items) = &mut self.node_mut(node.parent?)?.stage
        {
            items.finished = items.finished.saturating_sub(1);
            items.output_bytes = items
                .output_bytes
                .saturating_sub(items.outputs.get_mut(index)?.take().map_or(0, |(output,)| size(&output)));
        }
        Some(())
    }

    fn reopen(&mut self, at: Time, id: NodeId) -> Option<()> {
        self.withdraw_result(id)?;
        let node = self.node(id)?;
        let (role, parent, inherited) = (node.role.clone(), node.parent, node.inherited.clone());
        // Its fuel is added to its parent's when it ends, and must not count twice.
        let counted = if node.has_ended() { node.fuel } else { 0 };
        if let Some(owner) = parent.and_then(|parent| self.node_mut(parent)) {
            owner.fuel = owner.fuel.saturating_sub(counted);
            if let (Role::Round(round), Stage::Repeat(rounds)) = (role, &mut owner.stage) {
                (rounds.count, rounds.last, rounds.carried, rounds.done) =
                    (round + 1, Some(id), inherited.clone(), false);
            }
        }
        let node = self.node_mut(id)?;
        if node.has_ended() {
            (node.began, node.attempt_began, node.attempts) = (at, at, 1);
        }
        (node.status, node.output, node.error, node.spoiled) = (Status::Running, Default::default(), None, false);
        (node.interrupt, node.halt, node.recovery, node.exit, node.passed) =
            (None, None, None, None, Default::default());
        if let Some(flow) = node.flow_mut() {
            (flow.phase, flow.base) = (0, inherited);
            flow.jumps_pending.clear();
            flow.jumps_made.clear();
            if let Some(instance) = &mut flow.workflow {
                (instance.verdict, flow.base) = (None, instance.first_state.clone());
            }
        }
        // A step whose undo is still owed does its work again, and will owe it anew.
        if matches!(std::mem::take(&mut node.undo), Undo::Pending(_)) {
            self.upwards(id, |_, node| {
                node.pending_undos = node.pending_undos.saturating_sub(1);
                true
            });
        }
        Some(())
    }

    pub(super) fn wake(&mut self, at: Time, id: NodeId, from: &[NodeId]) -> Option<()> {
        let Node { parent, role, inherited: old, .. } = self.node(id)?;
        let (parent, role, old) = ((*parent)?, role.clone(), old.clone());
        let (new, seeded) = self.inheritance(parent, &role, from)?;
        let ended_items = self[id]
            .items()
            .into_iter()
            .flat_map(|items| items.nodes.values().copied())
            .filter(|&item| self[item].has_ended());
        for inner in ended_items.chain([id]).collect::<Vec<_>>() {
            let node = self.nodes.get_mut(&inner)?;
            if node.has_ended() {
                node.passed = self.lineage.rebase(&node.passed, &node.inherited, &new);
            }
            node.inherited = new.clone();
        }
        let node = self.nodes.get_mut(&id)?;
        (node.dormant, node.woken, node.seeded) = (false, true, seeded);
        if node.has_ended() {
            if let Some((by, of)) = node.exit {
                self.exit(id, by, of);
            }
            return Some(());
        }
        (node.began, node.attempt_began) = (at, at);
        match &mut node.stage {
            Stage::Flow(flow) if flow.workflow.is_none() => {
                flow.seeds.values_mut().for_each(|seed| *seed = self.lineage.rebase(seed, &old, &new));
                flow.base = new;
            }
            Stage::Repeat(rounds) => rounds.carried = self.lineage.rebase(&rounds.carried, &old, &new),
            _ => {}
        }
        Some(())
    }
}
