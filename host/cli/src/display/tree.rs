//! A run as a tree of its steps, items, rounds, catches and undos.

use std::collections::BTreeSet;
use std::time::Duration;

use wfhost_engine::run::Node;
use wfhost_engine::{NodeId, Role, Run, Status};
use wfhost_plan::{Group, Plan, Step};

use super::{FAINT, outcome, story, style_of};

/// Of the items or rounds of one step, and again of those among the rest that went wrong or are going on.
const MOST_REPEATS: usize = 10;
/// Deeper rows are indented no further.
const DEEPEST: usize = 20;

enum Entry<'p> {
    Node(NodeId, Option<&'p Step>),
    Planned(&'p Step),
    Elided(usize),
}

/// Each row is a name, and what to say of it.
pub fn rows(run: &Run, plan: &Plan) -> Vec<(String, String)> {
    let (busy, mut rows) = (run.busy(), Vec::new());
    let top = children(run, plan, NodeId::ROOT, Some(&plan[plan.main().entry]));
    let mut open: Vec<_> = top.into_iter().rev().map(|entry| (0, entry)).collect();
    while let Some((depth, entry)) = open.pop() {
        let (name, about) = match entry {
            Entry::Elided(count) => (format!("… {count} more"), String::new()),
            Entry::Planned(step) => (step.name.to_string(), format!("{FAINT}pending{FAINT:#}")),
            Entry::Node(id, step) => {
                open.extend(children(run, plan, id, step).into_iter().rev().map(|entry| (depth + 1, entry)));
                (name(&run[id]), about(run, id, &busy))
            }
        };
        rows.push((format!("{}{name}", "  ".repeat(depth.min(DEEPEST))), about));
    }
    rows
}

fn children<'p>(run: &Run, plan: &'p Plan, id: NodeId, step: Option<&'p Step>) -> Vec<Entry<'p>> {
    let node = &run[id];
    let group: Option<&Group> = step.and_then(|step| plan.group_of(step)).filter(|_| node.flow().is_some());
    let mut entries = Vec::new();
    if let (Some(group), Some(flow)) = (group, node.flow()) {
        let mut steps: Vec<_> = group.members.iter().map(|&member| &plan[member]).collect();
        steps.sort_by_key(|step| step.links.phase);
        entries.extend(
            steps.into_iter().map(|step| {
                flow.members.get(&step.name).map_or(Entry::Planned(step), |&id| Entry::Node(id, Some(step)))
            }),
        );
    }
    let (mut repeats, mut notable, mut elided) = (0, 0, 0);
    for &child in node.children.iter().filter(|&&child| !run[child].retired) {
        let step = match run[child].role {
            Role::Item(_) | Role::Round(_) => {
                repeats += 1;
                let is_notable = !matches!(run[child].status, Status::Succeeded | Status::Skipped);
                notable += usize::from(is_notable);
                if repeats > MOST_REPEATS && !(is_notable && notable <= MOST_REPEATS) {
                    elided += 1;
                    continue;
                }
                step
            }
            Role::Catch(entry) => step.and_then(|step| step.catch.get(entry)).map(|(_, catch)| &plan[*catch]),
            Role::Undo { .. } => step.and_then(|step| step.undo.as_ref()).map(|undo| &plan[undo.step]),
            Role::Root | Role::Step(_) => continue,
        };
        entries.push(Entry::Node(child, step));
    }
    entries.extend((elided > 0).then_some(Entry::Elided(elided)));
    entries
}

fn name(node: &Node) -> String {
    match &node.role {
        Role::Step(name) => name.to_string(),
        Role::Item(index) => format!("[{index}]"),
        Role::Round(round) => format!("round {round}"),
        Role::Catch(_) => "(catch)".to_owned(),
        Role::Undo { .. } | Role::Root => "(undo)".to_owned(),
    }
}

fn about(run: &Run, id: NodeId, busy: &BTreeSet<NodeId>) -> String {
    let (node, status) = (&run[id], run.status_of(id, busy));
    let began = (node.attempts_so_far() > 0)
        .then(|| format!("at +{}", wfhost_plan::show_duration(node.began.since(run.began))));
    let effort = Some(story::effort(
        node.duration_ms().map(Duration::from_millis),
        node.attempts_so_far(),
        node.fuel,
        node.cached,
    ));
    let facts: Vec<_> = [began, effort].into_iter().flatten().filter(|fact| !fact.is_empty()).collect();
    let waits = node.awaited().map(|awaited| story::awaiting(&awaited, outcome::now()));
    let notes: String = [waits, node.error.as_deref().map(story::error)]
        .into_iter()
        .flatten()
        .map(|note| format!("  {note}"))
        .collect();
    let style = style_of(status);
    format!("{style}{:<9}{style:#}  {FAINT}{}{FAINT:#}{notes}", status.name(), facts.join(", "))
}
