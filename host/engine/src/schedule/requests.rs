//! What people and programs ask of a run from outside.

use wfhost_plan::{Name, Value};

use super::Turn;
use crate::run::Stage;
use crate::{Answer, Event, Halt, Interrupt, NodeId, Request, StepError, Verdict};

impl Turn<'_> {
    pub(super) fn request(&mut self, request: Request) {
        let done = |()| Answer::Done;
        let answer = match request {
            Request::Signal { key: Some(key), .. } if self.run.signal_keys.contains(&key) => Ok(Answer::Repeated),
            Request::Retry { from, latest } => self.retry(from.as_deref(), latest).map(done),
            Request::Rewind { to } => self.rewind(to.as_deref()).map(done),
            Request::Cancel { .. } if self.run[NodeId::ROOT].status == crate::Status::Canceled => Ok(Answer::Done),
            _ if self.run.has_ended() => Err(format!("the run has ended: it {}", self.ended_as())),
            Request::Signal { name, payload, key, queue } => self.signal(name, payload, key, queue),
            Request::Pause { step } => self.pause(step.unwrap_or_default()).map(done),
            Request::Unpause => self.unpause().map(done),
            Request::Abandon(error) => {
                self.abandon(error);
                Ok(Answer::Done)
            }
            Request::Cancel { force } => {
                self.interrupt(NodeId::ROOT, if force { Interrupt::Force } else { Interrupt::Cancel });
                Ok(Answer::Done)
            }
        };
        self.decision.answer = Some(answer.unwrap_or_else(Answer::Refused));
    }

    fn abandon(&mut self, error: StepError) {
        let node = NodeId::ROOT;
        match self.run[node].instance().map(|instance| instance.verdict.is_some()) {
            None => return self.end_failed(node, 0, error, 0),
            Some(false) => self.record(Event::Halted { node, why: Halt::Error(error.into()) }),
            Some(true) => {
                let verdict =
                    Verdict { status: crate::Status::Failed, error: Some(error.into()), ..Verdict::default() };
                self.record(Event::Settled { node, verdict });
            }
        }
        self.interrupt(node, Interrupt::Force);
    }

    pub(super) fn ended_as(&self) -> &'static str {
        match self.run[NodeId::ROOT].status {
            crate::Status::Canceled => "was canceled",
            status => status.name(),
        }
    }

    fn signal(&mut self, name: Name, payload: Value, key: Option<String>, queue: bool) -> Result<Answer, String> {
        payload.check().map_err(|problem| format!("the signal {problem}"))?;
        if !queue && !self.index.waiters.contains_key(&name) {
            let awaited: Vec<_> = self.index.waiters.keys().take(20).map(|name| format!("`{name}`")).collect();
            let instead =
                if awaited.is_empty() { String::new() } else { format!("; the run waits for {}", awaited.join(", ")) };
            return Err(format!("no step is waiting for the signal `{name}`{instead}"));
        }
        self.signal_asked = Some(self.run.version);
        self.record(Event::Signaled { name, payload, key });
        Ok(Answer::Queued)
    }

    fn pause(&mut self, path: String) -> Result<(), String> {
        if !path.is_empty() {
            self.plan.check_path(&path, false)?;
        }
        self.record(Event::Paused { path });
        Ok(())
    }

    fn unpause(&mut self) -> Result<(), String> {
        let is_paused =
            |id: &NodeId| matches!(self.run[*id].stage, Stage::Paused(_)) && self.run[*id].recovery.is_none();
        let steps: Vec<_> = self.index.live.keys().copied().filter(is_paused).collect();
        if steps.is_empty() && self.run.paused.is_empty() {
            return Err("the run is not paused".into());
        }
        self.record(Event::Unpaused);
        steps.into_iter().for_each(|node| self.record(Event::Released { node }));
        Ok(())
    }
}
