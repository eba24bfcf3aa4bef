//! Warns of a read that will meet two concurrent `set`s of its key.

use std::collections::{BTreeMap, BTreeSet};

use super::{Notes, Tree};
use crate::{Diagnostics, Mode, Name, StepId, Template};

/// Per group and key. It keeps the check quick on generated manifests, at the price of a warning missed.
const MOST_COMPARED: usize = 32;

/// The members of a group that set a key, each with its value if it sets the key itself and unconditionally.
type Writers = BTreeMap<usize, Option<Template>>;

pub(super) fn check(tree: &Tree<'_>, notes: &Notes, problems: &mut Diagnostics) {
    let mut writers: BTreeMap<(usize, Name), Writers> = BTreeMap::new();
    for (id, step) in tree.plan.steps.iter().enumerate() {
        for (key, value) in step.set.iter().flat_map(Template::entries).flatten() {
            let mut sure = true;
            for (group, at) in tree.around(StepId(id)) {
                let member = tree.member(group, at);
                let alternatives = matches!(tree.groups[group].group.mode, Mode::Choice | Mode::Race { winners: 1 });
                sure &= member.condition.is_none() && member.when != crate::When::AnyFailed && !alternatives;
                let known = writers.entry((group, key.clone())).or_default().entry(at).or_default();
                *known = known.take().or(sure.then(|| value.clone()));
            }
        }
    }
    let mut looked: BTreeMap<(usize, &str), usize> = BTreeMap::new();
    let mut warned = BTreeSet::new();
    for used in notes.uses.iter().filter(|used| &*used.read.root == "state") {
        let Some(key) = used.read.key(0) else { continue };
        let own = tree.groups.iter().position(|nest| nest.owner == used.step).filter(|_| used.after_action);
        // From the inside out, until a group has a write that the read sees. `None` reads after the whole group.
        for (group, reader) in own
            .map(|group| (group, None))
            .into_iter()
            .chain(tree.around(used.step).map(|(group, at)| (group, Some(at))))
        {
            let Some(writers) = writers.get(&(group, key.into())) else { continue };
            let looks = looked.entry((group, key)).or_default();
            *looks += 1;
            if *looks > MOST_COMPARED || writers.len() > MOST_COMPARED {
                break;
            }
            let before_defer =
                |at: usize| Some(tree.member(group, at).links.phase) != tree.groups[group].group.defer_phase();
            let seen: Vec<_> = writers
                .keys()
                .copied()
                .filter(|&at| reader.map_or(before_defer(at), |reader| tree.is_before(group, at, reader)))
                .collect();
            let latest = seen.iter().filter(|&&at| !seen.iter().any(|&other| tree.is_before(group, at, other)));
            let mut latest = latest.filter_map(|at| Some((&tree.member(group, *at).name, writers[at].as_ref()?)));
            if let Some((first, value)) = latest.next()
                && let Some((second, _)) =
                    latest.find(|(_, other)| other.written() != value.written() || differs_by_step(value))
                && warned.insert((group, key))
            {
                let message = format!(
                    "`state.{key}` will be in conflict here, unless `{first}` and `{second}` set it to the same value"
                );
                let hint = format!(
                    "they run side by side; `set` it from `branches.{first}.{key}` and `branches.{second}.{key}` in a step that needs both"
                );
                problems.warning(used.span, message).hint(hint);
            }
            if !seen.is_empty() {
                break;
            }
        }
    }
}

fn differs_by_step(value: &Template) -> bool {
    value.literal().is_none() && value.written().contains("output")
}
