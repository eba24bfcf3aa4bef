//! Runs a group: opens its steps as they become ready, stops them when it must, and works out its result.

use std::sync::Arc;

use wfhost_plan::{Group, Mode, StepId};

use super::Turn;
use super::board::Board;
use super::readiness::is_shielded;
use crate::run::Flow;
use crate::{Cause, Event, Halt, Interrupt, NodeId, Output, Reset, Role, Status, StepError};

impl<'a> Turn<'a> {
    pub(super) fn group(&self, id: NodeId) -> &'a Group {
        self.plan.group_of(self.step(id)).expect("only a step with a group has members")
    }

    pub(super) fn flow(&self, id: NodeId) -> &Flow {
        self.run[id].flow().expect("only a group that has begun has members")
    }

    pub(super) fn member(&self, group: NodeId, position: usize) -> Option<NodeId> {
        self.flow(group).members.get(&self.plan[self.group(group).members[position]].name).copied()
    }

    pub(super) fn board(&mut self, id: NodeId) -> &mut Board {
        let group = self.group(id);
        let (plan, run) = (self.plan, &*self.run);
        let live = self.index.live.get_mut(&id).expect("only a group that has not ended has a board");
        live.board.get_or_insert_with(|| Board::new(plan, group, run[id].flow().expect("it has begun"), run).into())
    }

    pub(super) fn mode(&mut self, id: NodeId) -> Mode {
        self.board(id).mode
    }

    pub(super) fn is_race_over(&mut self, id: NodeId) -> bool {
        let board = self.board(id);
        matches!(board.mode, Mode::Race { .. }) && board.race.as_ref().is_some_and(|race| race.is_over())
    }

    /// How the group's steps are to be stopped, if they are.
    pub(super) fn closing(&mut self, id: NodeId) -> Option<Interrupt> {
        let node = &self.run[id];
        let deferring = node.instance().is_some_and(|instance| instance.verdict.is_some());
        let ordered = node.interrupt.filter(|&how| !deferring || how == Interrupt::Force);
        let own = node.halt.as_ref().map(Halt::interrupt);
        // A failure that has just been counted is as good as the halt that will follow it.
        let failing = !deferring && own.is_none() && self.board(id).must_fail_fast;
        ordered.max(own).max((failing || self.is_race_over(id)).then_some(Interrupt::Cancel))
    }

    pub(super) fn member_appeared(&mut self, group: NodeId, id: NodeId, step: StepId) {
        let (step, node) = (&self.plan[step], &self.run[id]);
        let has_ended = node.has_ended();
        if let Some(board) = self.index.live.get_mut(&group).and_then(|live| live.board.as_mut()) {
            board.began(step, node);
        }
        if has_ended {
            self.member_ended(group, id, self.group(group).members[step.links.position]);
        } else {
            self.wake(group);
            self.wake_consumers(id);
        }
    }

    pub(super) fn member_ended(&mut self, group: NodeId, id: NodeId, step: StepId) {
        let (plan, run, members) = (self.plan, &*self.run, self.group(group));
        let mut watchers = Default::default();
        if let (Some(board), Some(flow)) =
            (self.index.live.get_mut(&group).and_then(|live| live.board.as_mut()), run[group].flow())
        {
            board.ended(plan, members, flow, run, &plan[step], id);
            watchers = std::mem::take(&mut board.watchers);
        }
        self.wake_consumers(id);
        if let Some((_, of)) = self.run[id].exit {
            let exiting: Vec<_> =
                self.run.ancestry(group).map(|(id, _)| id).take_while(|&id| id != of).chain([of]).collect();
            exiting.into_iter().for_each(|node| self.wake(node));
        }
        // They look before the next step begins.
        self.wake(group);
        watchers.into_iter().rev().for_each(|watcher| self.wake(watcher));
    }

    pub(super) fn advance_group(&mut self, id: NodeId) {
        let is_settled = self.run[id].instance().is_some_and(|instance| instance.verdict.is_some());
        if self.board(id).must_fail_fast && self.run[id].halt.is_none() && !is_settled {
            return self.record(Event::Halted { node: id, why: Halt::FailFast });
        }
        match self.closing(id) {
            Some(how) => self.stop_members(id, how),
            None if self.advance_jump(id) => return,
            None => {}
        }
        if self.board(id).unended > 0 {
            return self.open_next(id);
        }
        if matches!(self.mode(id), Mode::Race { .. }) && !self.roll_back(id, |turn| turn.losers(id)) {
            return;
        }
        if self.run[id].instance().is_some() { self.after_phase(id) } else { self.end_group(id) }
    }

    fn stop_members(&mut self, id: NodeId, how: Interrupt) {
        let spares = how != Interrupt::Force && !self.is_race_over(id);
        let board = self.board(id);
        if board.told.replace(how) == Some(how) && spares {
            return;
        }
        for position in board.running.clone() {
            let Some(member) = self.member(id, position) else { continue };
            // A step that the `exit` came through is winding itself down.
            let is_exiting = how == Interrupt::Dismiss && self.run[member].exit.is_some();
            if !(is_exiting || (spares && is_shielded(&self.plan[self.group(id).members[position]]))) {
                self.interrupt(member, how);
            }
        }
    }

    fn open_next(&mut self, id: NodeId) {
        let (is_closing, plan, group) = (self.closing(id).is_some(), self.plan, self.group(id));
        let board = self.board(id);
        let is_taken_back =
            |position| !is_closing && board.jump.as_ref().is_some_and(|(taken_back, _)| taken_back.contains(position));
        let Some(&(is_last, position)) = board.ready.iter().find(|(_, position)| !is_taken_back(position)) else {
            return;
        };
        // A choice tries one arm at a time.
        let must_wait = if board.mode == Mode::Choice { board.chosen.is_none() } else { is_last };
        // A stream may itself be waiting for what comes after this step.
        let can_end = |running: &usize| plan[group.members[*running]].links.producers.is_empty();
        if must_wait
            && !is_closing
            && board.running.iter().any(|running| board.mode == Mode::Choice || can_end(running))
        {
            return;
        }
        let phase = board.phase;
        let step = &self.plan[group.members[position]];
        let needs = step.links.needs.iter().filter(|&&need| self.plan[group.members[need]].links.phase == phase);
        let from = needs.filter_map(|&need| self.member(id, need)).collect();
        match self.member(id, position) {
            None => self.open(id, Role::Step(step.name.clone()), from, None),
            Some(kept) if self.may_keep(id, kept, position) => self.record(Event::Woke { node: kept, from }),
            Some(kept) => {
                self.record(Event::Reset(
                    Reset { cause: Cause::Outdated, retire: vec![kept], ..Reset::default() }.into(),
                ));
                self.wake(id);
            }
        }
    }

    /// Whether a step from before a retry still stands, now that its needs have ended again.
    fn may_keep(&mut self, id: NodeId, kept: NodeId, position: usize) -> bool {
        let step = &self.plan[self.group(id).members[position]];
        let another_chosen = self.board(id).chosen.is_some_and(|chosen| chosen != position);
        match self.refusal(id, step) {
            _ if self.run[kept].interrupt == Some(Interrupt::Dismiss) => true,
            // What has been done stays done, though the group is being stopped.
            Some((Status::Canceled, _) | (_, true)) => self.run[kept].has_ended(),
            refusal => refusal.is_none() && !another_chosen,
        }
    }

    fn winners(&mut self, id: NodeId) -> Vec<NodeId> {
        let has_exited = self.run[id].halt == Some(Halt::Exit);
        self.board(id)
            .race
            .as_ref()
            .filter(|race| race.is_won() || has_exited)
            .map(|race| race.winners.clone())
            .unwrap_or_default()
    }

    fn losers(&mut self, id: NodeId) -> Vec<NodeId> {
        let (winners, group) = (self.winners(id), self.group(id));
        let racers =
            (0..group.members.len()).filter(|&at| self.plan[group.members[at]].links.phase == group.main_phase);
        racers.filter_map(|at| self.member(id, at)).filter(|racer| !winners.contains(racer)).collect()
    }

    /// The steps whose state the phase that has just ended passes on.
    pub(super) fn last_steps(&mut self, id: NodeId) -> Vec<NodeId> {
        if matches!(self.mode(id), Mode::Race { .. }) {
            return self.winners(id);
        }
        let (phase, plan) = (self.board(id).phase, self.plan);
        let steps = self.group(id).members.iter().map(|&step| &plan[step].links);
        steps
            .filter(|links| links.phase == phase && links.dependents.is_empty())
            .filter_map(|links| self.member(id, links.position))
            .collect()
    }

    /// What the group would end with if nothing more went wrong.
    pub(super) fn outcome(&self, id: NodeId, board: &Board) -> (Status, Option<Arc<StepError>>) {
        let node = &self.run[id];
        let is_stopped = node.interrupt.is_some() || node.halt.is_some();
        let lost_race = board.race.as_ref().filter(|race| race.is_over() && !race.is_won() && !is_stopped);
        let failures =
            board.tally.first_failure.iter().chain(lost_race.and_then(|race| race.tally.first_failure.as_ref()));
        let any_ran = board.tally.any_ran || (board.race.is_some() && lost_race.is_none());
        match (&node.halt, failures.min_by_key(|(position, _)| *position)) {
            (Some(Halt::Error(error)), _) | (_, Some((_, error))) => (Status::Failed, Some(error.clone())),
            _ if node.interrupt.is_some() || board.tally.canceled => (Status::Canceled, None),
            _ if any_ran => (Status::Succeeded, None),
            _ => (Status::Skipped, None),
        }
    }

    fn end_group(&mut self, id: NodeId) {
        let (from, is_race) = (self.last_steps(id), self.board(id).race.is_some());
        let (status, error) =
            self.index.live[&id].board.as_deref().map_or((Status::Succeeded, None), |board| self.outcome(id, board));
        match (status, error) {
            (_, Some(error)) => self.fail(id, self.run[id].attempts, (*error).clone(), 0),
            (Status::Canceled, _) => self.end_without_result(id, status, 0),
            // A round in which nothing ran still runs its `set` and `until`, or its loop might never end.
            (Status::Skipped, _) if !matches!(self.run[id].role, Role::Round(_)) => {
                self.end_without_result(id, status, 0)
            }
            _ => self.succeed_from(id, if is_race { Output::Winners } else { Output::Members }, from),
        }
    }
}
