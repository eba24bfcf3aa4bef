//! A run as a tree of nodes, with the steps that it has not reached filled in from its plan.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;
use wfhost_engine::run::Node as RunNode;
use wfhost_engine::{NodeId, Role, Run};
use wfhost_plan::{Action, Body, Group, Plan, StepId};
use wfhost_runtime::{Awaited, RunStatus, Status, StepError, Value, Wait};

use super::{Event, Replay};
use crate::api::shapes;

const MOST_NODES: usize = 500;
const LONGEST_TEXT: usize = 300;

#[derive(Serialize, ToSchema)]
pub(crate) struct Graph {
    id: String,
    workflow: String,
    #[schema(value_type = shapes::RunStatus)]
    status: RunStatus,
    seq: u64,
    last_seq: u64,
    #[schema(format = DateTime)]
    at: String,
    /// Of the latest record that has any.
    #[schema(value_type = Vec<shapes::Event>)]
    events: Vec<Event>,
    inputs: Value,
    outputs: Value,
    #[schema(value_type = Option<shapes::StepError>)]
    error: Option<Arc<StepError>>,
    #[schema(value_type = Vec<shapes::Wait>)]
    waiting: Vec<Wait>,
    /// A pause is in force, of the run or of some step.
    paused: bool,
    root: Node,
}

#[derive(Default, Serialize, ToSchema)]
#[schema(no_recursion)]
pub(crate) struct Node {
    /// Null if the run has not reached it.
    node: Option<u64>,
    name: String,
    path: String,
    /// `run`, `step`, `item`, `round`, `catch` or `undo`.
    role: &'static str,
    /// What it does, for a person to read.
    about: Vec<String>,
    #[schema(value_type = shapes::StepStatus)]
    status: Status,
    attempts: u32,
    fuel: u64,
    cached: bool,
    undone: bool,
    #[schema(format = DateTime)]
    began: Option<String>,
    #[schema(format = DateTime)]
    ended: Option<String>,
    #[schema(value_type = Option<shapes::Wait>)]
    waiting: Option<Awaited>,
    error: Option<BriefError>,
    /// Only at the top level of a workflow that uses several.
    phase: Option<String>,
    /// Steps of the same group, as are `streams` and `back`.
    needs: Vec<String>,
    streams: Vec<String>,
    back: Option<String>,
    steps: Vec<Node>,
    /// Its catches and undos that have run.
    handlers: Vec<Node>,
    repeats: Option<Tally>,
    /// How many of its steps are left out.
    omitted: usize,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct BriefError {
    kind: String,
    message: String,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Tally {
    /// `items` or `rounds`.
    of: &'static str,
    total: usize,
    statuses: BTreeMap<&'static str, usize>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Repeats {
    /// Of all pages.
    total: usize,
    repeats: Vec<Node>,
}

impl Graph {
    /// `offset` leaves out the first steps of the node.
    pub fn of(replay: &Replay, id: NodeId, offset: usize) -> Self {
        let (run, journal, mut tree) = (&replay.run, &replay.journal, Tree::new(replay, MOST_NODES - 1));
        tree.offset = (id, offset);
        let mut report = run.report(&journal.plan, journal.run.status);
        if run.version < journal.records.len() as u64 && !run.has_ended() {
            let only_waits = tree.busy.is_empty() && !report.waiting.is_empty();
            report.status = if only_waits { RunStatus::Suspended } else { RunStatus::Running };
        }
        Self {
            id: report.id,
            workflow: journal.run.workflow.clone(),
            status: report.status,
            seq: run.version,
            last_seq: journal.records.len() as u64,
            at: replay.applied().last().map_or(run.began, |record| record.0).to_string(),
            events: replay.events.clone(),
            inputs: run.start.inputs.clone(),
            outputs: report.outputs,
            error: report.error,
            waiting: report.waiting,
            paused: !run.paused.is_empty() && !run.has_ended(),
            root: tree.reached(id),
        }
    }
}

impl Repeats {
    pub fn of(replay: &Replay, id: NodeId, status: Option<Status>, offset: usize, limit: usize) -> Self {
        let (mut tree, mut all) = (Tree::new(replay, 0), Vec::new());
        all.extend(
            tree.repeats(id)
                .into_iter()
                .enumerate()
                .filter(|(_, repeat)| status.is_none_or(|status| repeat.1 == status)),
        );
        let node = |&(index, (repeat, status)): &(usize, (Option<NodeId>, Status))| match repeat {
            Some(repeat) => tree.reached(repeat),
            None => {
                let name = format!("[{index}]");
                Node { path: replay.run.path(id) + &name, name, role: "item", status, ..Node::default() }
            }
        };
        Self { total: all.len(), repeats: all.iter().skip(offset).take(limit).map(node).collect() }
    }
}

struct Tree<'a> {
    run: &'a Run,
    plan: &'a Plan,
    busy: BTreeSet<NodeId>,
    /// For how many more nodes.
    room: usize,
    offset: (NodeId, usize),
}

fn brief(text: &str) -> String {
    let end = text.floor_char_boundary(LONGEST_TEXT);
    format!("{}{}", &text[..end], if end < text.len() { "…" } else { "" })
}

/// The status of what was never begun inside something with this status.
fn unbegun(outer: Status) -> Status {
    match outer {
        Status::Succeeded => Status::Skipped,
        Status::Failed => Status::Blocked,
        Status::Running | Status::Waiting => Status::Pending,
        other => other,
    }
}

impl<'a> Tree<'a> {
    fn new(replay: &'a Replay, room: usize) -> Self {
        Self { run: &replay.run, plan: &replay.journal.plan, busy: replay.run.busy(), room, offset: Default::default() }
    }

    fn inside(&self, id: NodeId) -> impl Iterator<Item = (NodeId, &'a RunNode)> + use<'a> {
        let run = self.run;
        run[id].children.iter().map(move |&child| (child, &run[child])).filter(|(_, child)| !child.retired)
    }

    /// Its items or rounds, in order. An item that has not begun has no node.
    fn repeats(&self, id: NodeId) -> Vec<(Option<NodeId>, Status)> {
        let node = &self.run[id];
        let mut repeats = vec![(None, unbegun(node.status)); node.items().map_or(0, |items| items.values.len())];
        for (child, inner) in self.inside(id) {
            let repeat = (Some(child), self.run.status_of(child, &self.busy));
            match inner.role {
                Role::Item(index) if index < repeats.len() => repeats[index] = repeat,
                Role::Round(_) => repeats.push(repeat),
                _ => {}
            }
        }
        repeats
    }

    fn about(&self, step: Option<StepId>) -> Vec<String> {
        let lines = step.map(|step| wfhost_plan::graph::describe(self.plan, &self.plan[step])).unwrap_or_default();
        lines.iter().map(|line| brief(line)).collect()
    }

    fn reached(&mut self, id: NodeId) -> Node {
        let (node, step) = (&self.run[id], self.run.step_of(self.plan, id));
        let (role, name) = match &node.role {
            Role::Root => ("run", self.run.start.workflow.to_string()),
            Role::Step(name) => ("step", name.to_string()),
            Role::Item(index) => ("item", format!("[{index}]")),
            Role::Round(round) => ("round", format!("round {round}")),
            Role::Catch(_) => ("catch", "catch".into()),
            Role::Undo { .. } => ("undo", "undo".into()),
        };
        let has_begun = node.attempts_so_far() > 0 && !node.dormant;
        let mut shown = Node {
            node: Some(id.0),
            name,
            path: self.run.path(id),
            role,
            about: self.about(step),
            status: self.run.status_of(id, &self.busy),
            attempts: node.attempts_so_far(),
            fuel: node.fuel,
            cached: node.cached,
            undone: node.spoiled,
            began: has_begun.then(|| node.began.to_string()),
            ended: (has_begun && node.has_ended()).then(|| node.ended.to_string()),
            waiting: node.awaited(),
            error: node
                .error
                .as_ref()
                .map(|error| BriefError { kind: error.kind.to_string(), message: brief(&error.message) }),
            repeats: node.items().map(|_| "items").or(node.rounds().map(|_| "rounds")).map(|of| self.tally(id, of)),
            ..Node::default()
        };
        for (handler, _) in
            self.inside(id).filter(|(_, inner)| matches!(inner.role, Role::Catch(_) | Role::Undo { .. }))
        {
            if let Some(room) = self.room.checked_sub(1) {
                self.room = room;
                shown.handlers.push(self.reached(handler));
            }
        }
        step.into_iter().for_each(|step| self.fill(&mut shown, step, Some(node)));
        shown
    }

    fn tally(&self, id: NodeId, of: &'static str) -> Tally {
        let (repeats, mut statuses) = (self.repeats(id), BTreeMap::new());
        repeats.iter().for_each(|(_, status)| *statuses.entry(status.name()).or_default() += 1);
        Tally { of, total: repeats.len(), statuses }
    }

    /// Adds the steps inside it. A child workflow gets them only once it has begun, since it may hold itself.
    fn fill(&mut self, outer: &mut Node, step: StepId, node: Option<&RunNode>) {
        let (plan, flow) = (self.plan, node.and_then(RunNode::flow));
        let is_plain_group = matches!((&plan[step].action, &plan[step].body), (Action::Group(_), Body::Once));
        let is_drawn = flow.is_some() || is_plain_group || outer.role == "run";
        let Some(group) = plan.group_of(&plan[step]).filter(|_| is_drawn) else { return };
        let mut members = group.members.clone();
        members.sort_by_key(|&member| plan[member].links.phase);
        let has_phases =
            members.first().map(|&first| plan[first].links.phase) != members.last().map(|&last| plan[last].links.phase);
        members.drain(..if outer.node == Some(self.offset.0.0) { self.offset.1.min(members.len()) } else { 0 });
        members.truncate(self.room);
        (self.room, outer.omitted) = (self.room - members.len(), group.members.len() - members.len());
        for member in members {
            let mut shown = match flow.and_then(|flow| flow.members.get(&plan[member].name)) {
                Some(&id) => self.reached(id),
                None => self.planned(outer, member),
            };
            link(&mut shown, plan, group, member, has_phases);
            outer.steps.push(shown);
        }
    }

    fn planned(&mut self, outer: &Node, step: StepId) -> Node {
        let name = self.plan[step].name.to_string();
        let path = if outer.path.is_empty() { name.clone() } else { format!("{}.{name}", outer.path) };
        let (about, status) = (self.about(Some(step)), unbegun(outer.status));
        let mut shown = Node { name, path, role: "step", about, status, ..Node::default() };
        self.fill(&mut shown, step, None);
        shown
    }
}

fn link(shown: &mut Node, plan: &Plan, group: &Group, member: StepId, has_phases: bool) {
    let (step, name) = (&plan[member], |&position: &usize| plan[group.members[position]].name.to_string());
    shown.phase = group.phases.get(step.links.phase).filter(|_| has_phases).map(ToString::to_string);
    shown.needs = step.links.needs.iter().map(name).collect();
    shown.streams = step.links.producers.iter().map(name).collect();
    shown.back = step.back.as_ref().map(|back| name(&back.to));
}
