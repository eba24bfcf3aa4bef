//! `repeat`: rounds one after another, each with the state of the one before.

use wfhost_plan::{Body, Repeat, Value};

use super::Turn;
use super::scope::At;
use crate::run::Rounds;
use crate::{Event, NodeId, Output, Role, Status, StepError, kind};

impl Turn<'_> {
    pub(super) fn start_rounds(&mut self, id: NodeId, repeat: &Repeat) {
        let count = |times: &wfhost_plan::Template| match times.eval(&self.at(id, &[]))? {
            Value::Int(count @ 0..) => Ok(count.unsigned_abs()),
            other => Err(StepError::new(
                kind::EXPRESSION,
                format!("`times` must be a whole number from 0, not {}", other.brief()),
            )),
        };
        match repeat.times.as_ref().map(count).transpose() {
            Ok(times) => self.record(Event::Looping { node: id, times }),
            Err(error) => self.end_failed(id, 0, error, 0),
        }
    }

    pub(super) fn advance_repeat(&mut self, id: NodeId) {
        let node = &self.run[id];
        let (Some(rounds), Body::Repeat(repeat)) = (node.rounds(), &self.step(id).body) else { return };
        let (last, attempts, round) = (rounds.last, node.attempts_so_far(), rounds.count);
        match last.map(|last| (last, &self.run[last])) {
            Some((last, kept)) if kept.dormant => return self.record(Event::Woke { node: last, from: Vec::new() }),
            Some((last, going)) if !going.has_ended() => {
                return node.interrupt.into_iter().for_each(|how| self.interrupt(last, how));
            }
            Some((_, ended)) => match (ended.status, &ended.error) {
                (Status::Failed, Some(error)) => return self.end_failed(id, attempts, (**error).clone(), 0),
                (Status::Canceled, _) => return self.end_without_result(id, Status::Canceled, 0),
                _ => {}
            },
            None => {}
        }
        match self.goes_on(id, repeat, rounds) {
            Err(error) => self.end_failed(id, attempts, error, 0),
            Ok(false) => self.succeed_with(id, last.map_or(Output::Null, Output::Of)),
            Ok(true) if node.interrupt.is_some() => self.end_without_result(id, Status::Canceled, 0),
            Ok(true) => {
                let pause = last.filter(|_| !repeat.delay.is_zero()).map(|last| self.run[last].ended + repeat.delay);
                if pause.is_none_or(|until| self.is_due(id, until)) {
                    self.open(id, Role::Round(round), Vec::new(), None);
                }
            }
        }
    }

    fn goes_on(&self, id: NodeId, repeat: &Repeat, rounds: &Rounds) -> Result<bool, StepError> {
        if rounds.done || self.run[id].halt.is_some() || rounds.times.is_some_and(|times| rounds.count >= times) {
            return Ok(false);
        }
        let names = [("round", rounds.count.into())];
        if !repeat
            .r#while
            .as_ref()
            .map_or(Ok(true), |condition| condition.holds(&At { state: &rounds.carried, ..self.at(id, &names) }))?
        {
            return Ok(false);
        }
        if rounds.times.is_none() && rounds.count >= repeat.max {
            return Err(StepError::new(
                kind::LOOP_LIMIT,
                format!("it would run more than its `max` of {} rounds", repeat.max),
            ));
        }
        Ok(true)
    }
}
