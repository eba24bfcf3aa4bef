//! Whether a step runs, once its needs have ended: `when`, then `if`.

use wfhost_plan::{Body, Mode, Step, When};

use super::Turn;
use crate::{Ending, Event, Halt, Interrupt, NodeId, Role, Status};

/// Steps that exist to run when things go wrong are not stopped by an ordinary cancel.
pub(super) fn is_shielded(step: &Step) -> bool {
    matches!(step.when, When::Always | When::Canceled)
}

impl Turn<'_> {
    pub(super) fn begin(&mut self, id: NodeId) {
        let is_step = matches!(self.run[id].role, Role::Step(_));
        if is_step && !self.live(id).admitted && !self.admit(id) {
            return;
        }
        if let Some(how) = self.run[id].interrupt {
            return self.pass_over(
                id,
                if how == Interrupt::Dismiss { Status::Skipped } else { Status::Canceled },
                false,
            );
        }
        match &self.step(id).body {
            Body::Each(each) if is_step => self.expand(id, each),
            Body::Repeat(repeat) if is_step => self.start_rounds(id, repeat),
            _ => self.attempt(id),
        }
    }

    /// Ends the step, unless it is to run.
    fn admit(&mut self, id: NodeId) -> bool {
        let (step, Some(group)) = (self.step(id), self.run[id].parent) else { return true };
        if let Some((status, dismissed)) = self.refusal(group, step) {
            self.pass_over(id, status, dismissed);
            return false;
        }
        let is_arm = self.mode(group) == Mode::Choice;
        let another_chosen = is_arm && self.board(group).chosen.is_some_and(|chosen| chosen != step.links.position);
        let holds = if another_chosen {
            Ok(false)
        } else {
            step.condition.as_ref().map_or(Ok(true), |condition| condition.holds(&self.at(id, &[])))
        };
        if is_arm && holds != Ok(false) {
            self.board(group).chosen = Some(step.links.position);
            self.wake_later(group);
        }
        match holds {
            Ok(true) => self.live(id).admitted = true,
            Ok(false) => self.pass_over(id, Status::Skipped, false),
            Err(error) => self.end_failed(id, 0, error.into(), 0),
        }
        self.index.live.contains_key(&id)
    }

    /// The status of a step that its needs or its group's cancel keep from running, and whether an `exit` did that.
    pub(super) fn refusal(&mut self, group: NodeId, step: &Step) -> Option<(Status, bool)> {
        let closing = self.closing(group);
        let needs: Vec<Status> = step
            .links
            .needs
            .iter()
            .filter_map(|&need| self.member(group, need))
            .map(|need| self.run[need].status)
            .collect();
        let any = |wanted: &[Status]| needs.iter().any(|status| wanted.contains(status));
        let (failed, canceled) = (any(&[Status::Failed, Status::Blocked]), any(&[Status::Canceled]));
        let group_canceled =
            closing.is_some() && (self.run[group].interrupt.is_some() || self.run[group].halt != Some(Halt::Exit));
        let spread = if failed {
            Status::Blocked
        } else if canceled {
            Status::Canceled
        } else {
            Status::Skipped
        };
        let (runs, otherwise) = match step.when {
            When::Succeeded => (needs.iter().all(|&status| status == Status::Succeeded), spread),
            When::NoneFailed => (!failed && !canceled, spread),
            When::AnySucceeded => (any(&[Status::Succeeded]), spread),
            When::AnyFailed => (failed, Status::Skipped),
            When::Always => (true, spread),
            When::Canceled => (group_canceled || canceled, Status::Skipped),
        };
        let spared = is_shielded(step) && closing != Some(Interrupt::Force) && !self.is_race_over(group);
        match closing {
            _ if runs && spared => None,
            Some(Interrupt::Dismiss) if runs || otherwise != Status::Blocked => Some((Status::Skipped, true)),
            Some(_) if runs => Some((Status::Canceled, false)),
            _ => (!runs).then_some((otherwise, false)),
        }
    }

    /// Ends a node without a result.
    pub(super) fn pass_over(&mut self, node: NodeId, status: Status, dismissed: bool) {
        self.record(Event::Ended(
            Ending { node, status, attempts: self.run[node].attempts_so_far(), dismissed, ..Ending::default() }.into(),
        ));
    }

    pub(super) fn interrupt(&mut self, node: NodeId, how: Interrupt) {
        if !self.run[node].has_ended() && self.run[node].interrupt < Some(how) {
            self.record(Event::Interrupted { node, how });
        }
    }
}
