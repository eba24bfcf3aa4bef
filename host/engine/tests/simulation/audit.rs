//! The rules, checked against the journal with no help from the scheduler.

use std::collections::BTreeMap;

use wfhost_engine::run::{Node, Undo};
use wfhost_engine::{Cause, Event, Interrupt, NodeId, Record, Role, Run, Status};
use wfhost_plan::{Action, Group, Plan, Step};

/// Generated names are unique, so a node's name is enough to find its step and its group.
fn planned<'p>(plan: &'p Plan, node: &Node) -> Option<(&'p Group, &'p Step)> {
    let name = node.name()?;
    let inner = plan
        .steps
        .iter()
        .filter_map(|step| if let Action::Group(group) = &step.action { Some(&**group) } else { None });
    let mut groups = plan.workflows.iter().map(|workflow| &workflow.group).chain(inner);
    groups.find_map(|group| Some((group, &plan[group.members[*group.positions.get(name)?]])))
}

pub fn replay(plan: &Plan, journal: &[Record]) -> Run {
    let (mut run, mut is_rewinding, mut was_forced) = (Run::default(), false, false);
    for record in journal {
        run.apply(record).expect("the journal folds");
        match &record.1 {
            Event::Opened { node, parent, role: Role::Undo { by }, .. } => {
                undo_is_in_order(plan, &run, *parent, *by, *node, is_rewinding)
            }
            Event::Opened { node, .. } | Event::Woke { node, .. } | Event::Attempt { node, number: 1, .. } => {
                needs_have_ended(plan, &run, *node)
            }
            Event::Interrupted { how: Interrupt::Force, .. } => was_forced = true,
            Event::Reset(reset) => is_rewinding |= reset.cause == Cause::Rewind,
            Event::Rewound => is_rewinding = false,
            Event::Ended(ending) => {
                let unended = run
                    .node(ending.node)
                    .into_iter()
                    .flat_map(|node| &node.children)
                    .find(|&&child| !run[child].has_ended() && !run[child].dormant);
                assert_eq!(unended, None, "{:?} ended before all inside it", ending.node);
                if ending.node == NodeId::ROOT && !was_forced {
                    all_is_undone(plan, &run);
                }
            }
            _ => {}
        }
    }
    run
}

fn needs_have_ended(plan: &Plan, run: &Run, id: NodeId) {
    let Some((group, step)) = planned(plan, &run[id]) else { return };
    let members = &run[run[id].parent.unwrap()].flow().unwrap().members;
    for other in group.members.iter().map(|&member| &plan[member]) {
        if step.links.needs.contains(&other.links.position) || other.links.phase < step.links.phase {
            let has_ended = members.get(&other.name).is_some_and(|&need| run[need].own_status().has_ended());
            assert!(has_ended, "{} began before {} ended", step.name, other.name);
        }
    }
}

fn is_deferred(plan: &Plan, node: &Node) -> bool {
    planned(plan, node).is_some_and(|(group, step)| Some(step.links.phase) == group.defer_phase())
}

/// The nodes at or under `id` that a rollback from around it owes an undo.
fn owed(plan: &Plan, run: &Run, id: NodeId) -> Vec<NodeId> {
    if is_deferred(plan, &run[id]) || matches!(run[id].role, Role::Undo { .. }) {
        return Vec::new();
    }
    let inside = run[id].children.iter().flat_map(|&child| owed(plan, run, child));
    inside.chain(matches!(run[id].undo, Undo::Pending(_)).then_some(id)).collect()
}

fn undo_is_in_order(plan: &Plan, run: &Run, undone: NodeId, by: NodeId, undo: NodeId, is_rewinding: bool) {
    let done_before = run[undone].children.iter().any(|&other| {
        other != undo && matches!(run[other].role, Role::Undo { .. }) && run[other].status == Status::Succeeded
    });
    assert!(
        run[undone].status == Status::Succeeded && !done_before,
        "{undone:?} is undone twice, or without having succeeded"
    );
    for (_, node) in run.ancestry(undone).take_while(|(id, node)| *id != by && !node.retired && !is_rewinding) {
        let comes_after = |other: &Node| match (&node.role, &other.role, planned(plan, node), planned(plan, other)) {
            (Role::Round(round), Role::Round(later), ..) => later > round,
            (.., Some((_, step)), Some((_, other))) => other.links.needs.contains(&step.links.position),
            _ => false,
        };
        // What was kept through a retry was done before its needs were done again.
        for &later in run[node.parent.unwrap()]
            .children
            .iter()
            .filter(|&&other| !run[other].retired && !run[other].woken && comes_after(&run[other]))
        {
            assert_eq!(owed(plan, run, later), [], "{undone:?} is undone before what depends on it");
        }
    }
}

fn all_is_undone(plan: &Plan, run: &Run) {
    if run[NodeId::ROOT]
        .instance()
        .and_then(|instance| instance.verdict.as_ref())
        .is_some_and(|verdict| verdict.status.is_bad())
    {
        assert_eq!(owed(plan, run, NodeId::ROOT), [], "the run ended badly without undoing these");
    }
}

pub fn concurrency(plan: &Plan, run: &Run, calls: impl Iterator<Item = NodeId>) {
    let mut counts: BTreeMap<NodeId, u32> = BTreeMap::new();
    let is_activity =
        |call: &NodeId| matches!(&run[*call].stage, wfhost_engine::run::Stage::Calling(uses) if uses.contains('/'));
    calls
        .filter(is_activity)
        .flat_map(|call| run.ancestry(call))
        .for_each(|(id, _)| *counts.entry(id).or_default() += 1);
    for (id, count) in counts.into_iter().filter(|(_, count)| *count > 1) {
        let bound = if id == NodeId::ROOT {
            plan.main().concurrency
        } else {
            planned(plan, &run[id]).and_then(|(_, step)| step.concurrency)
        };
        assert!(bound.is_none_or(|bound| count <= bound), "{count} calls run at once in {id:?}");
    }
}
