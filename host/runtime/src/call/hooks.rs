//! Code of the embedding program's that runs around each attempt.

use wfhost_engine::{Invocation, Outcome};
use wfhost_plan::Call;

use super::Context;
use crate::{StepError, Value};

/// The attempt that a hook is called for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Attempt {
    pub run_id: String,
    pub path: String,
    /// As written: `plugin/activity`.
    pub uses: String,
    /// Counts from 1.
    pub number: u32,
    pub idempotency_key: String,
}

/// Implement it with `#[async_trait]`. Secrets are placeholders in the input, and masked in the outcome.
#[async_trait::async_trait]
pub trait Hooks: Send + Sync {
    /// May change the input. If it gives a result, that is the attempt's, and the activity is not called.
    async fn before(&self, _attempt: &Attempt, _input: &mut Value) -> Option<Result<Value, StepError>> {
        None
    }

    /// May change the output or the error, or turn one into the other. It is not called for a skip or a cancel.
    async fn after(&self, _attempt: &Attempt, _outcome: &mut Result<Value, StepError>) {}
}

pub(super) struct Hooked<'a> {
    hooks: &'a [Box<dyn Hooks>],
    attempt: Option<Attempt>,
}

impl<'a> Hooked<'a> {
    pub fn new(context: &'a Context, invocation: &Invocation, call: &Call) -> Self {
        let hooks = &context.runtime.0.settings.hooks;
        let attempt = (!hooks.is_empty()).then(|| Attempt {
            run_id: context.run_id.clone(),
            path: invocation.path.clone(),
            uses: call.uses.to_string(),
            number: invocation.attempt,
            idempotency_key: invocation.key.to_string(),
        });
        Self { hooks, attempt }
    }

    pub async fn before(&self, input: &mut Value) -> Option<Outcome> {
        for hooks in self.hooks {
            if let Some(result) = hooks.before(self.attempt.as_ref()?, input).await {
                return Some(result.map_or_else(Outcome::Failed, |output| Outcome::Succeeded {
                    output,
                    writes: Default::default(),
                    cached: false,
                }));
            }
        }
        None
    }

    pub async fn after(&self, outcome: Outcome) -> Outcome {
        let Some(attempt) = &self.attempt else { return outcome };
        let (mut result, writes, cached) = match outcome {
            Outcome::Succeeded { output, writes, cached } => (Ok(output), writes, cached),
            Outcome::Failed(error) => (Err(error), Default::default(), false),
            other => return other,
        };
        for hooks in self.hooks.iter().rev() {
            hooks.after(attempt, &mut result).await;
        }
        match (result.as_ref().unwrap_or_else(|error| &error.details).check(), result) {
            (Err(problem), _) => {
                Outcome::Failed(StepError::new(wfhost_engine::kind::LIMIT, format!("the value from a hook {problem}")))
            }
            (_, Ok(output)) => Outcome::Succeeded { output, writes, cached },
            (_, Err(error)) => Outcome::Failed(error),
        }
    }
}
