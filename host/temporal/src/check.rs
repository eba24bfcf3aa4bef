//! What a manifest cannot use on Temporal.

use wfhost_plan::{Action, Plan};
use wfhost_runtime::Result;

pub fn check(plan: &Plan) -> Result<()> {
    let mut problems = plan.warnings.emptied();
    for step in &plan.steps {
        let refused = [
            (
                !step.links.producers.is_empty(),
                "stream",
                "an activity cannot hand items on as it runs; return them, and use `each`",
            ),
            (
                step.call().is_some_and(|call| call.cache.is_some()),
                "cache",
                "its workers share no store to keep results in",
            ),
            (
                matches!(step.action, Action::Workflow { detach: true, .. }),
                "detach",
                "run the child as a part of this run",
            ),
        ];
        for (_, key, hint) in refused.into_iter().filter(|(is_used, ..)| *is_used) {
            problems.error(step.span, format!("`{key}` cannot be used on Temporal")).hint(hint);
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(problems.sorted().into()) }
}
