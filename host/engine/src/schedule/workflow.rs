//! The top level of a run or of a child: inputs, phases, and then outputs, rollback and `defer`.

use std::sync::Arc;

use wfhost_plan::{Action, Value, Variables, Workflow, WorkflowId, limits};

use super::Turn;
use super::board::Board;
use super::scope::At;
use crate::{Activity, Command, Event, Interrupt, NodeId, Output, Start, Status, StepError, Verdict, Writes, kind};

/// A recursion that branches would fill memory long before it was too deep.
const MOST_NODES_IN_RECURSION: usize = 200_000;

impl<'a> Turn<'a> {
    pub(super) fn enter_workflow(&self, id: NodeId, attempt: u32, workflow: WorkflowId) -> Result<Activity, StepError> {
        let child = &self.plan[workflow];
        let inputs =
            if id == NodeId::ROOT { self.run.start.inputs.clone() } else { self.child_inputs(id, attempt, child)? };
        let recurs = || {
            self.workflows_around(id)
                .any(|outer| self.run[outer].instance().is_some_and(|outer| outer.name == child.name))
        };
        if self.run.nodes().len() > MOST_NODES_IN_RECURSION && recurs() {
            return Err(StepError::new(
                kind::LIMIT,
                format!("the recursion has more steps open than the limit of {MOST_NODES_IN_RECURSION}"),
            ));
        }
        Ok(Activity::Workflow { name: child.name.clone(), state: self.first_state(child, &inputs)?, inputs })
    }

    pub(super) fn first_state(&self, workflow: &Workflow, inputs: &Value) -> Result<Writes, StepError> {
        let run = [
            ("error", Value::Null),
            ("id", self.run.start.id.as_str().into()),
            ("status", "succeeded".into()),
            ("workflow", Value::Text(workflow.name.clone())),
        ];
        let mut writes = Writes::default();
        if let Some(state) = &workflow.state {
            writes.set_all(&state.eval(&Variables(&[("inputs", inputs.clone()), ("run", Value::map(run))]))?);
        }
        Ok(writes)
    }

    fn depth(&self, id: NodeId) -> usize {
        self.run.start.depth + self.workflows_around(id).count()
    }

    pub(super) fn child_inputs(&self, id: NodeId, attempt: u32, child: &Workflow) -> Result<Value, StepError> {
        if self.depth(id) > limits::CHILD_DEPTH {
            return Err(StepError::new(
                kind::LIMIT,
                format!("children are nested deeper than the limit of {}", limits::CHILD_DEPTH),
            ));
        }
        child
            .resolve_inputs(&self.input(id, attempt)?)
            .map_err(|problems| StepError::new(kind::INVALID_INPUT, problems.join("; ")))
    }

    pub(super) fn detach(&mut self, node: NodeId, attempt: u32, workflow: WorkflowId) -> Result<(), StepError> {
        let child = &self.plan[workflow];
        let inputs = self.child_inputs(node, attempt, child)?;
        self.send(node, attempt, child.name.clone(), inputs.clone());
        // From the step's key, so that an attempt made twice starts one run.
        let nonce = self.run[node].key.to_string();
        let start = Start {
            id: nonce[..16].to_owned(),
            workflow: child.name.clone(),
            inputs,
            nonce,
            depth: self.depth(node),
            caller: self.run.start.caller.clone(),
        };
        self.decision.commands.push(Command::Detach { node, workflow, start, after: self.run.version });
        Ok(())
    }

    pub(super) fn workflow_of(&self, id: NodeId) -> Option<&'a Workflow> {
        if let Action::Workflow { workflow, .. } = self.plan[self.resolve(id)?].action {
            Some(&self.plan[workflow])
        } else {
            None
        }
    }

    /// `run.status` and `run.error`.
    pub(super) fn workflow_outcome(&self, id: NodeId) -> (Status, Option<Arc<StepError>>) {
        let fresh;
        let board = match self.index.live.get(&id).and_then(|live| live.board.as_deref()) {
            Some(board) => board,
            None => {
                fresh = Board::new(self.plan, self.group(id), self.flow(id), self.run);
                &fresh
            }
        };
        let (status, error) = self.outcome(id, board);
        let Some(verdict) = self.run[id].instance().and_then(|instance| instance.verdict.as_ref()) else {
            return (if status == Status::Skipped { Status::Succeeded } else { status }, error);
        };
        // A cancel that comes after the verdict changes nothing, unless it stops a `defer` step.
        match (verdict.status, &board.tally.first_failure) {
            (Status::Failed, _) => (Status::Failed, verdict.error.clone()),
            (_, Some((_, error))) => (Status::Failed, Some(error.clone())),
            _ if board.tally.canceled => (Status::Canceled, None),
            (status, None) => (status, None),
        }
    }

    /// All steps of a phase have ended.
    pub(super) fn after_phase(&mut self, id: NodeId) {
        let (group, phase) = (self.group(id), self.board(id).phase);
        let next = group.members.iter().map(|&step| self.plan[step].links.phase).filter(|&later| later > phase).min();
        let verdict = self.run[id].instance().and_then(|instance| instance.verdict.clone());
        let is_last = next.is_none() || next == group.defer_phase();
        if verdict.is_none() && is_last {
            return self.settle_workflow(id);
        }
        let went_wrong =
            verdict.as_ref().is_some_and(|verdict| verdict.status.is_bad()) && Some(phase) != group.defer_phase();
        if went_wrong && !self.roll_back(id, |turn| turn.run[id].children.iter().copied().collect()) {
            return;
        }
        if let Some(phase) = next {
            let from = self.last_steps(id);
            return self.record(Event::Phase { node: id, phase, from });
        }
        match self.workflow_outcome(id) {
            (_, Some(error)) => self.fail(id, self.run[id].attempts, (*error).clone(), 0),
            (Status::Canceled, _) => self.end_without_result(id, Status::Canceled, 0),
            _ => self.succeed_with(id, Output::Is(verdict.map(|verdict| verdict.outputs).unwrap_or_default())),
        }
    }

    fn settle_workflow(&mut self, id: NodeId) {
        let (status, error) = self.workflow_outcome(id);
        let mut verdict = Verdict { status, error, outputs: Value::Map(Default::default()) };
        if let (Status::Succeeded, Some(outputs)) =
            (status, self.workflow_of(id).and_then(|workflow| workflow.outputs.as_ref()))
        {
            let from = self.last_steps(id);
            let state =
                self.run.joined(&from).filter(|_| !from.is_empty()).unwrap_or_else(|| self.flow(id).base.clone());
            match outputs.eval(&At { state: &state, inside: true, ..self.at(id, &[]) }) {
                Ok(outputs) => verdict.outputs = outputs,
                Err(error) => (verdict.status, verdict.error) = (Status::Failed, Some(self.placed(id, error.into()))),
            }
        }
        self.board(id).told = self.board(id).told.filter(|&how| how == Interrupt::Force);
        self.record(Event::Settled { node: id, verdict });
    }
}
