//! `retry` and `rewind`: decides which parts of a run are done again.
//!
//! Work that stands is kept. Where it lies downstream of work that is done again, it is *held*: it waits for its needs
//! once more, and then passes their new state on with its own writes on top.

use std::collections::BTreeSet;

use wfhost_plan::{Action, Body, Group, Mode, Step, StepId};

use super::Turn;
use super::jump::downstream;
use crate::run::{Node, Stage, Undo};
use crate::{Cause, Event, Interrupt, NodeId, Reset, Role, Status};

#[derive(Default)]
struct Revival {
    reset: Reset,
    /// The step to run again whatever became of it, and the nodes around it.
    target: Option<NodeId>,
    around_target: BTreeSet<NodeId>,
    open: Vec<Container>,
}

#[derive(Clone, Copy)]
struct Container {
    id: NodeId,
    step: StepId,
    is_held: bool,
    /// Whether what went wrong in it is run again. A rewind of a run that is still going leaves other branches alone.
    mends: bool,
}

impl Turn<'_> {
    pub(super) fn retry(&mut self, from: Option<&str>, latest: bool) -> Result<(), String> {
        match self.run[NodeId::ROOT].status {
            Status::Running => return Err("the run has not ended; resume it, or cancel it first".into()),
            Status::Succeeded if from.is_none() => {
                return Err("the run succeeded, so there is nothing to retry; name a step with --from".into());
            }
            _ => {}
        }
        let target = from.map(|path| self.target(path, true)).transpose()?.flatten();
        let cause = if latest { self.latest()? } else { Cause::Retry };
        self.revive(cause, target, true);
        Ok(())
    }

    fn latest(&self) -> Result<Cause, String> {
        let main = self.plan.main();
        let still_taken =
            self.run.start.inputs.entries().iter().filter(|(name, _)| main.input(name).is_some()).cloned();
        let inputs =
            main.resolve_inputs(&wfhost_plan::Value::map(still_taken)).map_err(|problems| problems.join("; "))?;
        let mut state = self.first_state(main, &inputs).map_err(|error| error.message)?;
        let old = self.run[NodeId::ROOT].instance().map(|instance| &instance.first_state);
        state.0.retain(|(key, value)| old.is_none_or(|old| old.get(key) != Ok(value.as_ref())));
        Ok(Cause::Latest { inputs, state })
    }

    pub(super) fn rewind(&mut self, to: Option<&str>) -> Result<(), String> {
        let is_undoing = self.run.rewinding.is_some() || self.index.live.values().any(|live| live.in_undo);
        if self.index.calls_in_flight > 0 || is_undoing {
            return Err("the run is busy; only a suspended or an ended run can be rewound".into());
        }
        if self.index.live.keys().any(|&id| self.run[id].interrupt.is_some()) {
            return Err("the run is being canceled; let that end first".into());
        }
        let target = match to {
            Some(path) => self.target(path, false)?,
            None if self.last_wait().map_or(0, |wait| self.run[wait].order) < self.run.wait_jumped_over => {
                return Err(
                    "a `back` has taken back the last wait that the run passed; name the step to return to".into()
                );
            }
            None => self.last_wait(),
        };
        let target = target.ok_or("the run has passed no wait to return to; name the step to return to")?;
        self.revive(Cause::Rewind, Some(target), self.run[NodeId::ROOT].status.is_bad());
        Ok(())
    }

    fn target(&self, path: &str, may_be_ahead: bool) -> Result<Option<NodeId>, String> {
        self.plan.check_path(path, false)?;
        match self.run.find(path).filter(|&id| !self.run[id].dormant) {
            None if path.contains('[') => Err(format!(
                "`{path}` is not an item that the run has kept; name the `each` step itself, and a `repeat` without a round"
            )),
            None if !may_be_ahead => Err(format!(
                "the run has not reached `{path}`; inside an `each`, give the item's index, as in `name[0].step`"
            )),
            found => Ok(found),
        }
    }

    fn last_wait(&self) -> Option<NodeId> {
        let is_current = |id| {
            self.run
                .ancestry(id)
                .all(|(_, node)| !node.retired && !node.dormant && !matches!(node.role, Role::Undo { .. }))
        };
        let waits = self.run.nodes().filter(|(id, node)| matches!(node.stage, Stage::Received(_)) && is_current(*id));
        waits.max_by_key(|(_, node)| node.order).map(|(id, _)| id)
    }

    fn revive(&mut self, cause: Cause, target: Option<NodeId>, mends: bool) {
        // There is no way back into the middle of an attempt that failed, or of work that has been undone as a whole.
        let is_closed = |node: &Node| {
            node.recovery.is_some() || node.undo != Undo::None || (node.halt.is_some() && !node.has_ended())
        };
        let outermost_closed =
            |id| self.run.ancestry(id).filter(|(id, node)| *id != NodeId::ROOT && is_closed(node)).last();
        let target = target.map(|id| outermost_closed(id).map_or(id, |(id, _)| id));
        let root = Container {
            id: NodeId::ROOT,
            step: self.plan.main().entry,
            is_held: matches!(cause, Cause::Latest { .. }),
            mends,
        };
        let around_target = target.into_iter().flat_map(|id| self.run.ancestry(id).skip(1)).map(|(id, _)| id).collect();
        let mut revival =
            Revival { reset: Reset { cause, ..Reset::default() }, target, around_target, open: Vec::new() };
        if self.run[NodeId::ROOT].flow().is_some() {
            revival.open.push(root)
        } else {
            revival.reset.restart.push(NodeId::ROOT)
        }
        while let Some(container) = revival.open.pop() {
            revival.reset.reopen.push(container.id);
            match (&self.run[container.id].stage, self.plan.group_of(&self.plan[container.step])) {
                (Stage::Flow(_), Some(group)) => self.revive_members(&mut revival, container, group),
                (Stage::Each(items), _) => {
                    items.nodes.values().for_each(|&item| _ = self.revive_part(&mut revival, container, item))
                }
                _ => self.revive_rounds(&mut revival, container),
            }
        }
        self.record(Event::Reset(revival.reset.into()));
    }

    /// Whether the node can go on from where it ended.
    fn can_reopen(&self, node: &Node, step: &Step) -> bool {
        let fits = match (&node.stage, &step.body, &step.action) {
            (Stage::Each(_), body, _) => matches!(body, Body::Each(_)),
            (Stage::Repeat(_), body, _) => matches!(body, Body::Repeat(_)),
            (_, Body::Each(_) | Body::Repeat(_), _) if node.name().is_some() => false,
            (Stage::Flow(flow), _, Action::Group(_)) => flow.workflow.is_none(),
            (Stage::Flow(flow), _, Action::Workflow { detach: false, .. }) => flow.workflow.is_some(),
            _ => false,
        };
        fits && node.recovery.is_none() && node.undo != Undo::Done
    }

    fn needs_mending(node: &Node, container: Container) -> bool {
        container.mends && (node.spoiled || (node.status.is_bad() && node.interrupt != Some(Interrupt::Dismiss)))
    }

    /// Deals with an item or a round. Says whether it is done again.
    fn revive_part(&self, revival: &mut Revival, container: Container, id: NodeId) -> bool {
        let node = &self.run[id];
        let was_cut_short = !node.has_ended() && (container.is_held || self.run[container.id].has_ended());
        if revival.target == Some(id) {
            revival.reset.renew.push(id);
        } else if !(Self::needs_mending(node, container) || was_cut_short || revival.around_target.contains(&id)) {
            return false;
        } else if self.can_reopen(node, &self.plan[container.step]) && node.flow().is_some() {
            let is_held = container.is_held || (node.has_ended() && matches!(node.role, Role::Item(_)));
            revival.reset.hold.extend(is_held.then_some(id));
            revival.open.push(Container { id, is_held, ..container });
        } else {
            revival.reset.retire.push(id);
        }
        true
    }

    fn revive_rounds(&self, revival: &mut Revival, container: Container) {
        let is_round = |id: &NodeId| matches!(self.run[*id].role, Role::Round(_)) && !self.run[*id].retired;
        let mut rounds = self.run[container.id].children.iter().copied().filter(is_round);
        if rounds.any(|round| self.revive_part(revival, container, round)) {
            revival.reset.renew.extend(rounds);
        }
    }

    fn revive_members(&self, revival: &mut Revival, mut container: Container, group: &Group) {
        let (plan, owner) = (self.plan, &self.run[container.id]);
        let Some(flow) = owner.flow() else { return };
        container.mends |= owner.status.is_bad()
            || owner
                .instance()
                .and_then(|instance| instance.verdict.as_ref())
                .is_some_and(|verdict| verdict.status.is_bad());
        revival
            .reset
            .retire
            .extend(flow.members.iter().filter(|(name, _)| !group.positions.contains_key(*name)).map(|(_, id)| id));
        let step_at = |at: usize| &plan[group.members[at]];
        let member = |at: usize| flow.members.get(&step_at(at).name).map(|&id| (id, &self.run[id]));
        let all = || 0..group.members.len();
        // What follows from `origins`, in their phases and all later ones.
        let after = |origins: &BTreeSet<usize>| {
            let first_phase = origins.iter().map(|&at| step_at(at).links.phase).min().unwrap_or(usize::MAX);
            let next = origins
                .iter()
                .flat_map(|&at| step_at(at).links.dependents.iter().chain(&step_at(at).links.consumers))
                .copied();
            downstream(plan, group, next.chain(all().filter(|&at| step_at(at).links.phase > first_phase)))
        };

        let on_the_way: BTreeSet<_> = all()
            .filter(|&at| {
                member(at).is_some_and(|(id, _)| revival.target == Some(id) || revival.around_target.contains(&id))
            })
            .collect();
        let mut forced = after(&on_the_way);
        if matches!(group.mode, Mode::Race { .. })
            && on_the_way.iter().any(|&at| step_at(at).links.phase == group.main_phase)
        {
            forced.extend(all().filter(|at| step_at(*at).links.phase == group.main_phase && !on_the_way.contains(at)));
        }
        forced.extend(
            all().filter(|&at| Some(step_at(at).links.phase) == group.defer_phase() && !on_the_way.contains(&at)),
        );
        let exit = all().find_map(|at| Some((at, member(at)?.1.exit?.0)));
        let exit_stands = exit.is_some_and(|(at, by)| {
            !forced.contains(&at) && !on_the_way.contains(&at) && self.run.node(by).is_some_and(|by| !by.spoiled)
        });
        let is_redone = |at: usize| match member(at) {
            Some((_, node))
                if node.interrupt == Some(Interrupt::Dismiss)
                    && node.status != Status::Succeeded
                    && node.status != Status::Failed =>
            {
                !exit_stands
            }
            Some((_, node)) => {
                Self::needs_mending(node, container) || (container.mends && node.status == Status::Failed)
            }
            None => owner.has_ended(),
        };
        let origins: BTreeSet<_> = all().filter(|&at| is_redone(at)).chain(on_the_way.iter().copied()).collect();
        // A step that an `exit` went through is held, to make its exit again.
        let exiting = all().filter(|&at| member(at).is_some_and(|(_, node)| node.has_ended() && node.exit.is_some()));
        let affected = after(&exiting.chain(origins.iter().copied()).collect());
        let starts_over = |at: usize| {
            forced.contains(&at)
                || member(at).is_none_or(|(id, node)| node.undo == Undo::Done || revival.target == Some(id))
        };
        let chooses_again = group.mode == Mode::Choice
            && origins.iter().any(|&at| member(at).is_none_or(|(_, node)| !self.can_reopen(node, step_at(at))));

        let mut reset = std::mem::take(&mut revival.reset);
        for (at, (id, node)) in all().filter_map(|at| Some((at, member(at)?))) {
            let is_held = container.is_held || affected.contains(&at) || node.dormant;
            let never_ran = node.has_ended() && node.attempts == 0 && node.interrupt != Some(Interrupt::Dismiss);
            let lost_its_items = step_at(at).links.producers.iter().any(|&producer| starts_over(producer))
                && (node.has_ended() || !origins.is_empty());
            let cannot_wait = is_held && !node.has_ended() && !origins.contains(&at);
            if revival.target == Some(id) || forced.contains(&at) {
                reset.renew.push(id);
            } else if node.undo == Undo::Done
                || cannot_wait
                || (lost_its_items && is_held)
                || (never_ran && (is_held || chooses_again || origins.contains(&at)))
            {
                reset.retire.push(id);
            } else if origins.contains(&at) {
                reset.hold.extend(is_held.then_some(id));
                if self.can_reopen(node, step_at(at)) {
                    revival.open.push(Container { id, step: group.members[at], is_held, mends: container.mends });
                } else {
                    reset.restart.push(id);
                }
                continue;
            } else {
                reset.hold.extend((node.has_ended() && (is_held || node.exit.is_some())).then_some(id));
                reset.same_state.extend((node.seeded && node.exit.is_some() && !is_held).then_some(id));
                continue;
            }
            reset.same_state.extend((node.seeded && !is_held && !forced.contains(&at)).then_some(id));
        }
        revival.reset = reset;
    }

    /// Starts an `each` or a child over if it was kept for a retry and would now be given something else.
    pub(super) fn is_outdated(&mut self, id: NodeId) -> bool {
        let node = &self.run[id];
        if !node.woken || std::mem::replace(&mut self.live(id).admitted, true) {
            return false;
        }
        let (step, node) = (self.step(id), &self.run[id]);
        let is_outdated = match (&node.stage, &step.body, node.instance().zip(self.workflow_of(id))) {
            (Stage::Each(kept), Body::Each(each), _) => each
                .items
                .as_ref()
                .is_some_and(|items| self.list_items(id, items).ok().is_none_or(|items| *items != *kept.values)),
            (.., Some((kept, child))) => {
                self.child_inputs(id, node.attempts, child).ok().as_ref() != Some(&kept.inputs)
            }
            _ => false,
        };
        let has_begun = node.children.iter().any(|&child| !self.run[child].has_ended() && !self.run[child].dormant);
        let Some(parent) = node.parent.filter(|_| is_outdated && !has_begun) else { return false };
        self.untrack(id);
        self.record(Event::Reset(Reset { cause: Cause::Outdated, renew: vec![id], ..Reset::default() }.into()));
        if let Some(feeder) = self.live(parent).feeder.take() {
            self.feeder(parent).backlog = feeder.backlog;
        }
        self.rebuild_board(parent);
        true
    }
}
