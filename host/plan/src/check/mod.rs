//! Checks that need the whole plan.

mod children;
mod conflicts;
pub(crate) mod order;
mod shape;
mod unreachable;
mod unwritten;
pub(crate) mod wiring;

use std::collections::BTreeSet;

use crate::expr::reads::Read;
use crate::{Action, Diagnostics, Group, Links, Name, Plan, Severity, Span, StepId, WorkflowId};

/// What the reader saw that the plan does not keep.
#[derive(Default)]
pub(crate) struct Notes {
    pub uses: Vec<Use>,
    pub handovers: Vec<Handover>,
}

/// One name in one expression.
#[derive(Clone)]
pub(crate) struct Use {
    pub workflow: WorkflowId,
    /// The step that it is written in; outside any, the workflow's entry.
    pub step: StepId,
    pub read: Read,
    pub span: Span,
    /// The step whose result it reads.
    pub target: Option<StepId>,
    pub can_change: bool,
    pub after_action: bool,
    pub in_grant: bool,
}

/// The `with` of one step.
pub(crate) struct Handover {
    pub workflow: WorkflowId,
    pub step: StepId,
    /// Where the activity or the child is named.
    pub span: Span,
    pub arguments: Vec<Argument>,
}

pub(crate) struct Argument {
    /// `None` if `with` is one expression.
    pub name: Option<Name>,
    pub span: Span,
    pub sources: Sources,
}

/// Where a value comes from.
#[derive(Clone)]
pub(crate) enum Sources {
    /// The manifest and these inputs alone.
    Inputs(BTreeSet<Name>),
    /// Something that a plugin or a signal could have chosen.
    Run,
}

impl Default for Sources {
    fn default() -> Self {
        Self::Inputs(BTreeSet::new())
    }
}

impl Sources {
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Inputs(mut names), Self::Inputs(more)) => {
                names.extend(more);
                Self::Inputs(names)
            }
            _ => Self::Run,
        }
    }
}

pub(crate) fn run(plan: &mut Plan, notes: &Notes, problems: &mut Diagnostics) {
    plan.grant_sources = children::check(plan, notes, problems);
    // Warnings about a broken plan would be guesses.
    if problems.count(Severity::Error) > 0 {
        return;
    }
    let tree = Tree::of(plan);
    unreachable::check(&tree, problems);
    unwritten::check(&tree, notes, problems);
    conflicts::check(&tree, notes, problems);
}

/// The plan's groups, and which step lies in which.
struct Tree<'p> {
    plan: &'p Plan,
    groups: Vec<Nest<'p>>,
    /// The group and position of a step; for a `catch` or an `undo`, those of the step that has it.
    homes: Vec<Option<(usize, usize)>>,
}

struct Nest<'p> {
    owner: StepId,
    group: &'p Group,
    order: order::Order,
}

impl<'p> Tree<'p> {
    fn of(plan: &'p Plan) -> Self {
        let inner = plan.steps.iter().enumerate().filter_map(|(id, step)| match &step.action {
            Action::Group(group) => Some((StepId(id), &**group)),
            _ => None,
        });
        let mut tree = Self { plan, groups: Vec::new(), homes: vec![None; plan.steps.len()] };
        for (owner, group) in plan.workflows.iter().map(|workflow| (workflow.entry, &workflow.group)).chain(inner) {
            for (at, &member) in group.members.iter().enumerate() {
                let step = &plan[member];
                let handlers =
                    step.catch.iter().map(|(_, catch)| *catch).chain(step.undo.as_ref().map(|undo| undo.step));
                handlers.chain([member]).for_each(|id| tree.homes[id.0] = Some((tree.groups.len(), at)));
            }
            let links: Vec<Links> = group.members.iter().map(|&member| plan[member].links.clone()).collect();
            tree.groups.push(Nest { owner, group, order: order::Order::of(&links).0 });
        }
        tree
    }

    /// The groups around `step`, innermost first, each with the position of the member that holds it.
    fn around(&self, step: StepId) -> impl Iterator<Item = (usize, usize)> {
        std::iter::successors(self.homes[step.0], |&(group, _)| self.homes[self.groups[group].owner.0])
    }

    fn member(&self, group: usize, at: usize) -> &'p crate::Step {
        &self.plan[self.groups[group].group.members[at]]
    }

    fn is_before(&self, group: usize, earlier: usize, later: usize) -> bool {
        self.member(group, earlier).links.phase < self.member(group, later).links.phase
            || self.groups[group].order.is_upstream(earlier, later)
    }
}
