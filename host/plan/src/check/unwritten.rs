//! Warns of a state key that is read although nothing writes it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Notes, Tree, Use};
use crate::{Action, Body, Diagnostics, Name, PluginSource, StepId, Template, text};

pub(super) fn check(tree: &Tree<'_>, notes: &Notes, problems: &mut Diagnostics) {
    let keys = |values: &Option<Template>| {
        values.iter().flat_map(Template::entries).flatten().map(|(key, _)| key).collect::<Vec<_>>()
    };
    // By workflow, whose top group has the same number.
    let mut written: Vec<BTreeSet<Name>> =
        tree.plan.workflows.iter().map(|workflow| keys(&workflow.state).into_iter().collect()).collect();
    let mut free_writers: BTreeMap<usize, Vec<StepId>> = BTreeMap::new();
    for (id, step) in tree.plan.steps.iter().enumerate() {
        let Some((top, _)) = tree.around(StepId(id)).last() else { continue };
        written[top].extend(keys(&step.set));
        match &step.action {
            Action::Call(call) if tree.plan[call.plugin].source != PluginSource::Std => match &call.access.write {
                Some(allowed) => written[top].extend(allowed.iter().cloned()),
                None => free_writers.entry(top).or_default().push(StepId(id)),
            },
            _ => {}
        }
    }
    let mut warned = BTreeSet::new();
    for used in notes.uses.iter().filter(|used| &*used.read.root == "state") {
        let (Some(key), top) = (used.read.key(0), used.workflow.0) else { continue };
        let writers = free_writers.get(&top).map_or(&[][..], Vec::as_slice);
        // With very many plugin calls, one is all but sure to come first.
        let plugin_may = || writers.len() > 64 || writers.iter().any(|&writer| may_precede(tree, writer, used));
        if !written[top].contains(key) && !used.read.tested && !plugin_may() && warned.insert((top, key)) {
            let hint = match text::nearest(key, written[top].iter().map(|key| &**key)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => "give it a first value under `[state]`, or write it with `set`".to_owned(),
            };
            problems.warning(used.span, format!("nothing writes the state key `{key}`")).hint(hint);
        }
    }
}

fn may_precede(tree: &Tree<'_>, writer: StepId, used: &Use) -> bool {
    let loops = |group: usize, at: usize| {
        matches!(tree.member(group, at).body, Body::Repeat(_))
            || tree.groups[group].group.members.iter().any(|&step| tree.plan[step].back.is_some())
    };
    if tree.homes[used.step.0].is_none() || tree.around(writer).any(|(group, at)| loops(group, at)) {
        return true;
    }
    let shared = tree.around(used.step).find_map(|(group, reader)| {
        tree.around(writer).find(|&(other, _)| other == group).map(|(_, writer)| (group, writer, reader))
    });
    shared.is_some_and(|(group, writer, reader)| {
        let own_step = tree.groups[group].group.members[reader] == used.step;
        if writer == reader { used.after_action || !own_step } else { tree.is_before(group, writer, reader) }
    })
}
