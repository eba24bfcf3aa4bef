//! What a parent passes to a child workflow.

use std::collections::BTreeSet;

use super::{Handover, Notes, Sources};
use crate::{Action, Diagnostics, Name, Plan, Template, WorkflowId};

/// Gives [`Plan::grant_sources`].
pub(super) fn check(plan: &Plan, notes: &Notes, problems: &mut Diagnostics) -> BTreeSet<Name> {
    let child_of = |handover: &Handover| match plan[handover.step].action {
        Action::Workflow { workflow, .. } => Some(workflow),
        _ => None,
    };
    let calls: Vec<_> = notes.handovers.iter().filter_map(|handover| Some((handover, child_of(handover)?))).collect();
    for &(handover, child) in &calls {
        inputs_fit(plan, handover, child, problems);
    }
    grants_stay_fixed(plan, notes, &calls, problems)
}

fn inputs_fit(plan: &Plan, handover: &Handover, child: WorkflowId, problems: &mut Diagnostics) {
    let child = &plan[child];
    let given = match &plan[handover.step].with {
        None => Vec::new(),
        Some(Template::Expr(_)) => return,
        Some(with) => match with.entries() {
            Some(entries) => entries,
            None => {
                problems.error(handover.span, "the `with` of a child is a table of its inputs");
                return;
            }
        },
    };
    for (name, value) in &given {
        let span =
            handover.arguments.iter().find(|arg| arg.name.as_ref() == Some(name)).map_or(handover.span, |arg| arg.span);
        let problem = match child.input(name) {
            None => Some(child.unknown_input(name)),
            Some(input) => value.literal().and_then(|value| input.accept(value).err()),
        };
        problem.map(|problem| problems.error(span, problem));
    }
    for input in child
        .inputs
        .iter()
        .filter(|input| input.default.is_none() && !given.iter().any(|(name, _)| *name == input.name))
    {
        let problem =
            problems.error(handover.span, format!("the workflow `{}` needs the input `{}`", child.name, input.name));
        problem.hint("pass it in `with`");
    }
}

/// Follows each input that a grant uses up through the parents, to see that no plugin can choose its value.
fn grants_stay_fixed(
    plan: &Plan,
    notes: &Notes,
    calls: &[(&Handover, WorkflowId)],
    problems: &mut Diagnostics,
) -> BTreeSet<Name> {
    let mut open: Vec<(WorkflowId, Name)> = Vec::new();
    for used in notes.uses.iter().filter(|used| used.in_grant) {
        let named =
            plan[used.workflow].inputs.iter().filter(|input| used.read.key(0).is_none_or(|key| key == &*input.name));
        open.extend(named.map(|input| (used.workflow, input.name.clone())));
    }
    let mut seen = BTreeSet::new();
    while let Some((workflow, input)) = open.pop() {
        if !seen.insert((workflow, input.clone())) {
            continue;
        }
        for (handover, _) in calls.iter().filter(|(_, child)| *child == workflow) {
            for argument in
                handover.arguments.iter().filter(|argument| argument.name.as_ref().is_none_or(|name| *name == input))
            {
                match &argument.sources {
                    Sources::Inputs(names) => open.extend(names.iter().map(|name| (handover.workflow, name.clone()))),
                    Sources::Run => {
                        let message = format!("the input `{input}` of `{}` ends up in a grant", plan[workflow].name);
                        let hint =
                            "grants may use `inputs`, never state or outputs, so that no plugin can choose its own";
                        problems.error(argument.span, message).hint(hint);
                    }
                }
            }
        }
    }
    let is_callers = |(workflow, name): &(WorkflowId, Name)| workflow.0 == 0 || &**name == Plan::RUN_ID;
    seen.into_iter().filter(is_callers).map(|(_, name)| name).collect()
}
