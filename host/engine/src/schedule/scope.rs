//! What the names in an expression stand for, at one node.

use wfhost_plan::{Body, EvalError, Name, Scope, SecretId, Value};

use super::Turn;
use crate::run::{Node, Undo};
use crate::{NodeId, Role, State, Status, Writes};

pub(super) struct At<'t, 'a> {
    pub turn: &'t Turn<'a>,
    pub node: NodeId,
    pub state: &'t State,
    /// Made on top of `state`, and not recorded yet.
    pub writes: Option<&'t Writes>,
    pub extra: &'t [(&'t str, Value)],
    /// The node is a workflow, and this is its own `state` or `outputs`.
    pub inside: bool,
}

impl<'a> Turn<'a> {
    pub(super) fn at<'t>(&'t self, node: NodeId, extra: &'t [(&'t str, Value)]) -> At<'t, 'a> {
        At { turn: self, node, state: &self.run[node].inherited, writes: None, extra, inside: false }
    }

    /// The workflows that a node is inside of, innermost first. The `catch` of a child is not inside that child.
    pub(super) fn workflows_around(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        let groups =
            self.run.ancestry(id).filter(|(_, node)| node.name().is_some()).filter_map(|(_, node)| node.parent);
        groups.filter(|&group| self.run[group].instance().is_some())
    }

    pub(super) fn inputs_at(&self, id: NodeId) -> Value {
        self.workflows_around(id)
            .next()
            .and_then(|workflow| self.run[workflow].instance())
            .map(|instance| instance.inputs.clone())
            .unwrap_or_default()
    }
}

fn step_value(node: Option<&Node>) -> Value {
    let node = node.filter(|node| !node.dormant);
    Value::map([
        ("attempts", u64::from(node.map_or(0, Node::attempts_so_far)).into()),
        ("error", node.and_then(|node| node.error.as_ref()).map(|error| error.value()).unwrap_or_default()),
        ("output", node.map(|node| node.output.clone()).unwrap_or_default()),
        ("status", node.map_or(Status::Pending, Node::own_status).name().into()),
    ])
}

impl At<'_, '_> {
    /// The nodes from here out to the workflow, each with whether its own steps can be seen.
    fn enclosing(&self) -> impl Iterator<Item = (NodeId, &Node, bool)> {
        let (mut from_member, mut done) = (self.inside, false);
        self.turn.run.ancestry(self.node).map_while(move |(id, node)| {
            let is_boundary = from_member && node.instance().is_some();
            let found = (!done).then_some((id, node, is_boundary || node.instance().is_none()));
            (from_member, done) = (node.name().is_some(), is_boundary);
            found
        })
    }

    fn workflows(&self) -> impl Iterator<Item = NodeId> {
        self.inside.then_some(self.node).into_iter().chain(self.turn.workflows_around(self.node))
    }

    fn bound(&self, name: &str) -> Option<Value> {
        let run = &*self.turn.run;
        let own = self.enclosing().filter(|(_, node, sees_steps)| !(*sees_steps && node.instance().is_some()));
        own.into_iter().find_map(|(id, node, _)| match (&node.role, name) {
            (Role::Item(index), "index") => Some((*index as u64).into()),
            (Role::Item(index), _) => match &self.turn.plan[self.turn.resolve(id)?].body {
                Body::Each(each) if &*each.variable == name => run[node.parent?].items()?.values.get(*index).cloned(),
                _ => None,
            },
            (Role::Round(round), "round") => Some((*round).into()),
            (Role::Catch(_), "error") => run[node.parent?].error.as_ref().map(|error| error.value()),
            (Role::Undo { .. }, "output") => Some(run[node.parent?].output.clone()),
            _ => None,
        })
    }

    fn run_value(&self) -> Value {
        let run = &*self.turn.run;
        let name =
            self.workflows().find_map(|id| run[id].instance()).map(|instance| Value::Text(instance.name.clone()));
        // The undo of a child that ended well is part of its parent's failure.
        let going = self.workflows().find(|&id| !run[id].has_ended());
        let (status, error) = going.map_or((Status::Succeeded, None), |id| self.turn.workflow_outcome(id));
        Value::map([
            ("error", error.map(|error| error.value()).unwrap_or_default()),
            ("id", run.start.id.as_str().into()),
            ("status", status.name().into()),
            ("workflow", name.unwrap_or_default()),
        ])
    }

    fn needs(&self) -> impl Iterator<Item = (&Name, &State)> {
        let (turn, plan) = (self.turn, self.turn.plan);
        let lookup = move || {
            let (id, node) = turn.run.ancestry(self.node).find(|(_, node)| node.name().is_some())?;
            let (group, flow) = (plan.group_of(&plan[turn.resolve(node.parent?)?])?, turn.run[node.parent?].flow()?);
            let names = plan[turn.resolve(id)?].links.needs.iter().map(move |&need| &plan[group.members[need]].name);
            Some(names.filter_map(move |name| Some((name, &turn.run[*flow.members.get(name)?].passed))))
        };
        lookup().into_iter().flatten()
    }

    fn branch(&self, name: &str) -> Option<&State> {
        let run = &*self.turn.run;
        let (_, step) = run.ancestry(self.node).find(|(_, node)| node.name().is_some())?;
        Some(&run[*run[step.parent?].flow()?.members.get(name)?].passed)
    }

    fn written(&self) -> impl DoubleEndedIterator<Item = &(Name, Option<Value>)> {
        self.writes.iter().flat_map(|writes| &writes.0)
    }
}

impl Scope for At<'_, '_> {
    fn variable(&self, name: &str) -> Option<Value> {
        match (self.extra.iter().find(|(known, _)| *known == name), name) {
            (Some((_, value)), _) => Some(value.clone()),
            (None, "inputs") => {
                self.workflows().find_map(|id| self.turn.run[id].instance()).map(|instance| instance.inputs.clone())
            }
            (None, "run") => Some(self.run_value()),
            (None, _) => self.bound(name),
        }
    }

    fn step(&self, name: &str) -> Option<Value> {
        let (turn, run) = (self.turn, &*self.turn.run);
        self.enclosing().find_map(|(id, node, sees_steps)| {
            let member = || {
                let flow = node.flow().filter(|_| sees_steps)?;
                let opened = flow.members.get(name).map(|&member| &run[member]);
                let planned = || turn.plan.group_of(&turn.plan[turn.resolve(id)?])?.positions.get(name);
                (opened.is_some() || planned().is_some()).then(|| step_value(opened))
            };
            member().or_else(|| match (&node.role, &run[node.parent?].undo) {
                (Role::Undo { .. }, Undo::Pending(reads)) => reads.get(name).cloned(),
                _ => None,
            })
        })
    }

    fn state(&self, branch: Option<&str>, key: &str) -> Result<Option<Value>, EvalError> {
        if let (None, Some((_, value))) = (branch, self.written().rfind(|(written, _)| &**written == key)) {
            return Ok(value.clone());
        }
        let Some(state) = branch.map_or(Some(self.state), |name| self.branch(name)) else { return Ok(None) };
        state.get(key).map(|value| value.cloned()).map_err(|conflict| EvalError::Conflict(conflict.to_string()))
    }

    fn state_keys(&self, branch: Option<&str>) -> Vec<Name> {
        let mut keys: std::collections::BTreeSet<_> =
            branch.map_or(Some(self.state), |name| self.branch(name)).into_iter().flat_map(State::keys).collect();
        for (key, value) in self.written().filter(|_| branch.is_none()) {
            if value.is_some() {
                keys.insert(key)
            } else {
                keys.remove(key)
            };
        }
        keys.into_iter().cloned().collect()
    }

    fn branches(&self) -> Vec<Name> {
        let mut names: Vec<_> = self.needs().map(|(name, _)| name.clone()).collect();
        names.sort();
        names
    }

    fn placeholder(&self, secret: SecretId) -> String {
        self.turn.run[self.node].key.placeholder(&self.turn.plan[secret].name)
    }
}
