//! One attempt, outside any driver.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, mpsc};
use wfhost_engine::{Invocation, Outcome, Start, kind};
use wfhost_plan::{Call, Fuel, Name, Size, text};

use super::unpack::grants;
use crate::call::Context;
use crate::drive::Message;
use crate::events::trace_of;
use crate::load::catalog::Served;
use crate::{Error, Event, Report, Result, Runtime, StepError, Value, Workflow};

/// Its JSON is a storage format.
#[derive(Debug, Serialize, Deserialize)]
pub struct Attempted {
    pub outcome: Outcome,
    pub fuel: u64,
}

/// A call of a plugin that belongs to no step, and so has only what the plugin itself is granted.
pub struct PlainCall {
    pub workflow: Workflow,
    call: Call,
    timeout: Duration,
}

impl PlainCall {
    /// `std` is the workflow to fall back on for the plugin of that name.
    pub fn find(served: &Served, std: &Workflow, within: Option<&str>, uses: &str) -> Result<Self, StepError> {
        let (plugin, activity) = uses.split_once('/').unwrap_or((uses, ""));
        let refuse = |kind, why: String| Err(StepError::new(kind, why));
        if uses == "std/exec" {
            return refuse(
                wfhost_sandbox::kind::DENIED,
                "`std/exec` runs outside the sandbox, so only a manifest can use it".into(),
            );
        }
        if let Some(name) = within.filter(|name| !served.workflows.contains_key(*name)) {
            let hint = text::suggest(name, served.workflows.keys().map(String::as_str));
            return refuse(kind::INVALID_INPUT, format!("the worker has no workflow `{name:.100}`; {hint}"));
        }
        let of_workflow = |workflow: &Workflow| {
            let calls = workflow.plan().main().plain_calls.iter().cloned();
            calls.map(|(call, timeout)| Self { workflow: workflow.clone(), call, timeout }).collect::<Vec<_>>()
        };
        let wanted = served.workflows.iter().filter(|(name, _)| within.is_none_or(|within| within == *name));
        let mut offered: Vec<_> = wanted.flat_map(|(_, (_, workflow))| of_workflow(workflow)).collect();
        if !offered.iter().any(|offer| &*offer.call.uses == "std") {
            offered.extend(of_workflow(std));
        }
        let (mut found, others): (Vec<_>, Vec<_>) = offered.into_iter().partition(|offer| &*offer.call.uses == plugin);
        if let Some(other) = found.iter().find(|other| other.terms() != found[0].terms()) {
            let (one, other) = (found[0].workflow.name(), other.workflow.name());
            let why = format!(
                "the workflows `{one}` and `{other}` differ on the plugin `{plugin}`; choose one with `workflow`"
            );
            return refuse(kind::INVALID_INPUT, why);
        }
        let Some(mut found) = found.drain(..).next() else {
            let hint = text::suggest(plugin, others.iter().map(|offer| &*offer.call.uses));
            let scope = within.map(|name| format!(" in a workflow `{name:.100}`")).unwrap_or_default();
            return refuse(kind::INVALID_INPUT, format!("the worker has no plugin `{plugin:.100}`{scope}; {hint}"));
        };
        (found.call.uses, found.call.activity) = (uses.into(), activity.into());
        Ok(found)
    }

    fn terms(&self) -> impl PartialEq {
        let (plan, call) = (self.workflow.plan(), &self.call);
        let digest = self.workflow.0.wasm.get(&plan[call.plugin].source).map(|wasm| wasm.digest.clone());
        let (main, guests): (_, Vec<_>) =
            (plan.main(), call.grants.folders.iter().map(|folder| folder.guest.clone()).collect());
        let granting = main.inputs.iter().filter(|input| plan.grant_sources.contains(&input.name));
        let defaults: Vec<_> =
            granting.filter(|_| call.grants.are_computed()).map(|input| input.default.clone()).collect();
        (digest, grants(plan, main.entry, call), guests, defaults, call.fuel, call.memory, self.timeout)
    }

    /// A caller can ask for less than the manifest gives, but not for more.
    pub fn lower(&mut self, fuel: Option<Fuel>, memory: Option<Size>) -> Result<(), StepError> {
        let (call, fuel, memory) = (&self.call, fuel.unwrap_or(self.call.fuel), memory.unwrap_or(self.call.memory));
        if fuel > call.fuel || memory > call.memory {
            let why =
                format!("the manifest gives this plugin at most {} of fuel and {} of memory", call.fuel, call.memory);
            return Err(StepError::new(wfhost_sandbox::kind::DENIED, why));
        }
        (self.call.fuel, self.call.memory) = (fuel, memory);
        Ok(())
    }
}

impl Runtime {
    /// Makes an attempt at a step of `workflow`, or at `plain`, until it is over or `stop` comes. `save` must make what
    /// the plugin remembers durable; if it cannot, the attempt fails with its error.
    #[doc(hidden)]
    pub async fn attempt<Saved: Future<Output = Result<(), StepError>>>(
        &self,
        (workflow, plain): (&Workflow, Option<&PlainCall>),
        (start, invocation): (&Start, Invocation),
        stop: impl Future<Output = ()>,
        save: impl Fn(Name, Value) -> Saved,
    ) -> Result<Attempted> {
        self.0.is_worker.store(true, Ordering::Relaxed);
        let plan = workflow.plan();
        match plan.steps.get(invocation.step.0).and_then(|step| step.call()) {
            None if plain.is_none() => return Err(Error::Invalid("the manifest has no such call".into())),
            // Whoever sent them need not have checked them.
            Some(call) if call.grants.are_computed() => {
                let checked = plan[plan.workflow_of(invocation.step)].resolve_inputs(&invocation.inputs);
                checked.map_err(|problems| Error::Invalid(problems.join("; ")))?;
            }
            _ => {}
        }
        let ((sender, mut messages), abort) = (mpsc::unbounded_channel(), Arc::new(Notify::new()));
        let mut context = Context::new(self, workflow.clone(), start, sender).await?;
        context.plain = plain.map(|plain| (plain.call.clone(), plain.timeout));
        Arc::new(context).launch(invocation, abort.clone(), false);
        let _even_if_dropped = Abort(abort.clone());
        let (mut stop, mut unsaved) = (std::pin::pin!(futures::FutureExt::fuse(stop)), None);
        loop {
            let message = tokio::select! {
                message = messages.recv() => message.ok_or_else(|| Error::Host("the attempt is gone".into()))?,
                () = &mut stop => {
                    abort.notify_one();
                    continue;
                }
            };
            match message {
                Message::Finished { outcome, fuel, .. } => {
                    return Ok(Attempted { outcome: unsaved.map_or(outcome, Outcome::Failed), fuel });
                }
                Message::Remember { key, value, saved, .. } => match save(key, value).await {
                    Ok(()) => _ = saved.send(()),
                    Err(error) => (unsaved, ()) = (Some(error), abort.notify_one()),
                },
                Message::Log(line) => self.0.settings.tell(Event::Log { run: &start.id, line: &line }),
                Message::Fault(error) => return Err(error),
                _ => {}
            }
        }
    }

    /// Tells the subscribers of the end of a run that was driven elsewhere.
    #[doc(hidden)]
    pub fn announce_end(&self, start: &Start, report: &Report) {
        let (run, workflow, trace) = (&*start.id, &*start.workflow, trace_of(&start.nonce, 0));
        self.0.settings.tell(Event::LetGo { run, workflow, trace, outcome: Ok(report) });
    }
}

struct Abort(Arc<Notify>);

impl Drop for Abort {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}
