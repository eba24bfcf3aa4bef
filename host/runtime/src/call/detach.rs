//! Children that become runs of their own.

use std::sync::Arc;

use wfhost_engine::{NodeId, Outcome, Start, kind};
use wfhost_plan::WorkflowId;
use wfhost_store::StoreError;

use super::Context;
use crate::drive::{Creation, Message};
use crate::{Error, Result, StepError, Value, Workflow, blocking, locked};

impl Context {
    /// Starts a child as a run of its own.
    pub fn detach(self: &Arc<Self>, node: NodeId, child: WorkflowId, start: Start) {
        // Depth alone would let a recursion that branches fill the store.
        const MOST_DEEP_DESCENDANTS: usize = 1000;
        if start.depth > 8
            && self.workflow.1.fetch_add(1, std::sync::atomic::Ordering::Relaxed) >= MOST_DEEP_DESCENDANTS
        {
            let message = format!("the recursion has detached more runs than the limit of {MOST_DEEP_DESCENDANTS}");
            let _ = self.driver.send(Message::Finished {
                node,
                outcome: Outcome::Failed(StepError::new(kind::LIMIT, message)),
                fuel: 0,
            });
            return;
        }
        let context = self.clone();
        self.caller.spawn(async move {
            let output = Value::map([("id", start.id.as_str().into())]);
            let finished = |outcome| Message::Finished { node, outcome, fuel: 0 };
            // A worker leaves a child to whichever has room. The child's own stay with it, where they can be counted.
            let is_worker = context.runtime.0.is_worker.load(std::sync::atomic::Ordering::Relaxed);
            let (id, is_queued) = (start.id.clone(), is_worker && !context.is_detached);
            let how = if is_queued { Creation::Queued } else { Creation::Going };
            let started = async {
                match context.runtime.create(context.child(child).await?, start, how).await {
                    Err(Error::Store(StoreError::Exists)) if is_queued => Ok(()),
                    Err(Error::Store(StoreError::Exists)) => context.runtime.resume(&id).await.map(drop),
                    created => created.map(drop),
                }
            };
            let _ = context.driver.send(match started.await {
                Ok(()) => finished(Outcome::Succeeded { output, writes: Default::default(), cached: false }),
                Err(fault @ (Error::Store(_) | Error::Host(_) | Error::Stopping)) => Message::Fault(fault),
                Err(refusal) => finished(Outcome::Failed(StepError::new(kind::INVALID_INPUT, refusal.to_string()))),
            });
        });
    }

    async fn child(&self, id: WorkflowId) -> Result<Workflow> {
        if let Some(child) = locked(&self.children).get(&id) {
            return Ok(child.clone());
        }
        let (parent, natives) = (self.workflow.clone(), self.runtime.0.settings.natives.plugins());
        let is_detached = self.is_detached;
        let child = blocking(move || parent.child(id, &natives, is_detached)).await?;
        Ok(locked(&self.children).entry(id).or_insert(child).clone())
    }
}
