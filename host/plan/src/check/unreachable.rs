//! Warns of steps that can never run.

use super::Tree;
use crate::expr::reads;
use crate::{Diagnostics, Mode, Step, Variables, When};

pub(super) fn check(tree: &Tree<'_>, problems: &mut Diagnostics) {
    for (index, nest) in tree.groups.iter().enumerate() {
        let step_at = |at: usize| tree.member(index, at);
        let count = nest.group.members.len();
        let arms = (0..count)
            .filter(|&at| nest.group.mode == Mode::Choice && step_at(at).links.phase == nest.group.main_phase);
        let sure_arm = arms.clone().find(|&at| constant(step_at(at)) == Some(true));
        let default_arm = arms.clone().find(|&at| step_at(at).condition.is_none());
        let mut never = vec![false; count];
        for &at in &nest.order.sorted {
            let step = step_at(at);
            let needs = &step.links.needs;
            let is_arm = nest.group.mode == Mode::Choice && step.links.phase == nest.group.main_phase;
            let passed_over = match (sure_arm, default_arm) {
                (Some(sure), _) if at > sure || step.condition.is_none() => Some(sure),
                (_, Some(default)) if at > default && step.condition.is_none() => Some(default),
                _ => None,
            };
            let exits = |&&need: &&usize| {
                let need = step_at(need);
                need.exit.is_some()
                    && need.links.phase == step.links.phase
                    && (step.when == When::Succeeded || always_tried(need))
            };
            let why = match step.when {
                _ if constant(step) == Some(false) => Some("its `if` is always false".to_owned()),
                _ if is_arm && passed_over.is_some() => {
                    passed_over.map(|arm| format!("the choice always takes `{}` before it", step_at(arm).name))
                }
                When::AnySucceeded | When::AnyFailed if needs.is_empty() => {
                    Some(format!("`when = \"{}\"` asks about `needs`, and it has none", step.when.name()))
                }
                When::AnySucceeded if needs.iter().all(|&need| never[need]) => {
                    Some("none of its needs can run".to_owned())
                }
                When::Succeeded if needs.iter().any(|&need| never[need]) => {
                    Some("it needs a step that never runs".to_owned())
                }
                When::Succeeded | When::NoneFailed => {
                    needs.iter().find(exits).map(|&need| format!("`{}` exits before it", step_at(need).name))
                }
                _ => None,
            };
            never[at] = why.is_some();
            why.map(|why| problems.warning(step.span, format!("`{}` can never run: {why}", step.name)));
        }
    }
}

fn constant(step: &Step) -> Option<bool> {
    let condition = step.condition.as_ref().filter(|condition| reads::of(&condition.tree).is_empty())?;
    condition.holds(&Variables(&[])).ok()
}

fn always_tried(step: &Step) -> bool {
    step.condition.is_none()
        && matches!(step.action, crate::Action::Nothing)
        && (step.when == When::NoneFailed || step.links.needs.is_empty())
}
