//! What follows an action that succeeded: `output`, `set`, `until`, `back` and `exit`.

use wfhost_plan::{Back, Body, Exit, Scope, Step, Template, Value};

use super::Turn;
use super::scope::At;
use crate::run::Stage;
use crate::{Ending, Event, NodeId, Output, Role, Status, StepError, Then, Writes, kind};

#[derive(Default)]
pub(super) struct Success {
    pub attempts: u32,
    pub output: Output,
    pub from: Vec<NodeId>,
    pub writes: Writes,
    pub fuel: u64,
    pub cached: bool,
}

impl<'a> Turn<'a> {
    pub(super) fn succeed_with(&mut self, id: NodeId, output: Output) {
        self.succeed_from(id, output, Vec::new());
    }

    pub(super) fn succeed_from(&mut self, id: NodeId, output: Output, from: Vec<NodeId>) {
        self.succeed(id, Success { attempts: self.run[id].attempts_so_far(), output, from, ..Success::default() });
    }

    pub(super) fn succeed(&mut self, id: NodeId, success: Success) {
        let (attempts, fuel) = (success.attempts, success.fuel);
        match self.ending(id, success) {
            Ok(ending) => self.record(Event::Ended(ending.into())),
            Err(error) => self.end_failed(id, attempts, error, fuel),
        }
    }

    fn ending(&self, id: NodeId, success: Success) -> Result<Ending, StepError> {
        let Success { attempts, mut output, from, mut writes, fuel, cached } = success;
        let (step, node) = (self.step(id), &self.run[id]);
        let (shape, set) = self.shaping(id);
        let is_whole_body = matches!(node.stage, Stage::Each(_) | Stage::Repeat(_));
        let until = match (&node.role, &step.body) {
            (Role::Round(_), Body::Repeat(repeat)) => repeat.until.as_ref().filter(|_| node.exit.is_none()),
            _ => None,
        };
        // Nothing new is set going by a step that has been told to stop, or that an `exit` has passed through.
        let steers = node.name().is_some() && node.interrupt.is_none() && node.exit.is_none();
        let back = step.back.as_ref().filter(|_| steers);
        let mut then = None;

        if shape.is_some() || set.is_some() || until.is_some() || back.is_some() {
            let state = self.run.reached(id, &from).unwrap_or_default();
            let mut names = [("output", self.run.output(id, &output, &from).unwrap_or_default())];
            // The steps of a repeated group are those of its last round.
            let viewpoint = node.rounds().and_then(|rounds| rounds.last).unwrap_or(id);
            macro_rules! scope {
                () => {
                    &At { state: &state, writes: Some(&writes), ..self.at(viewpoint, &names) }
                };
            }
            if let Some(shape) = shape {
                names[0].1 = shape.eval(scope!())?;
                output = Output::Is(names[0].1.clone());
            }
            if let Some(set) = set {
                let values = set.eval(scope!())?;
                writes.set_all(&values);
            }
            if until.map_or(Ok(false), |until| until.holds(scope!()))? {
                then = Some(Then::LastRound);
            }
            if let Some(back) = back {
                then = self.jump(id, back, scope!())?;
            }
        }
        let then = then.or_else(|| Some(Then::Exit { of: self.exit_target(id, step.exit.filter(|_| steers)?)? }));
        let undo = step.undo.as_ref().filter(|_| !is_whole_body).map(|undo| {
            let scope = self.at(id, &[]);
            Value::map(undo.reads.iter().filter_map(|name| Some((name.clone(), scope.step(name)?))))
        });
        if matches!(output, Output::Is(Value::Null)) {
            output = Output::Null;
        }
        let error = node.error.clone().filter(|_| node.catcher.is_some());
        Ok(Ending {
            node: id,
            status: Status::Succeeded,
            attempts,
            output,
            error,
            from,
            writes,
            fuel,
            cached,
            undo,
            then,
            dismissed: false,
        })
    }

    /// The `output` and the `set` that are this node's to evaluate.
    fn shaping(&self, id: NodeId) -> (Option<&'a Template>, Option<&'a Template>) {
        let of = |step: &'a Step, role: &Role| {
            (step.output.as_ref(), step.set.as_ref().filter(|_| !matches!(role, Role::Item(_))))
        };
        let (step, node) = (self.step(id), &self.run[id]);
        match (&node.stage, &node.role, node.parent) {
            (Stage::Each(_), ..) => (None, step.set.as_ref()),
            (Stage::Repeat(_), ..) => (None, None),
            _ if node.catcher.is_some() => (None, None),
            (_, Role::Catch(_), Some(owner)) => {
                let (output, set) = of(self.step(owner), &self.run[owner].role);
                (step.output.as_ref().or(output), step.set.as_ref().or(set))
            }
            (_, role, _) => of(step, role),
        }
    }

    fn jump(&self, id: NodeId, back: &Back, scope: &dyn Scope) -> Result<Option<Then>, StepError> {
        if !back.condition.as_ref().map_or(Ok(true), |condition| condition.holds(scope))? {
            return Ok(None);
        }
        let Some(group) = self.run[id].parent else { return Ok(None) };
        let to = self.plan[self.group(group).members[back.to]].name.clone();
        if self.flow(group).jumps_made.get(&self.step(id).name).copied().unwrap_or(0) >= back.max {
            return Err(StepError::new(
                kind::LOOP_LIMIT,
                format!("it would go back to `{to}` more than its `max` of {} times", back.max),
            ));
        }
        Ok(Some(Then::Back { to }))
    }

    fn exit_target(&self, id: NodeId, exit: Exit) -> Option<NodeId> {
        match exit {
            Exit::Group => self.run[id].parent,
            Exit::Loop => self.run.ancestry(id).find(|(_, node)| matches!(node.role, Role::Round(_)))?.1.parent,
            Exit::Workflow => self.workflows_around(id).next(),
        }
    }
}
