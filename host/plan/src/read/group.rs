//! A group: its steps, and the links between them.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::Reader;
use super::document::{Entry, Item};
use crate::check::order::Order;
use crate::{Group, Links, Mode, Name, Span, Step, StepId, limits, text};

/// What the steps of a group can know of each other while they are being read.
#[derive(Default)]
pub(super) struct Graph {
    pub members: Vec<StepId>,
    pub names: Vec<Name>,
    pub positions: BTreeMap<Name, usize>,
    pub links: Vec<Links>,
    pub order: Order,
    pub defer_phase: Option<usize>,
}

const MODES: [(&str, Mode); 4] = [
    ("graph", Mode::Graph),
    ("sequence", Mode::Sequence),
    ("choice", Mode::Choice),
    ("race", Mode::Race { winners: 1 }),
];

impl Reader<'_> {
    /// Reads the `steps` of `table`, which is a step or the `[workflow]` header.
    pub(super) fn group(&mut self, table: &Item, steps: &[&Entry], phases: Vec<Name>) -> (Group, Rc<Graph>) {
        if let Some(problem) = self.past_limits(steps.len()) {
            self.problems.error(table.span, problem);
            return Default::default();
        }
        let first = self.plan.steps.len();
        self.plan.steps.resize_with(first + steps.len(), Step::default);
        let mut group = Group {
            mode: self.field(table, "mode", |reader, item| reader.one_of(item, &MODES)).unwrap_or_default(),
            members: (first..first + steps.len()).map(StepId).collect(),
            positions: steps.iter().enumerate().map(|(at, step)| (step.key.clone(), at)).collect(),
            main_phase: phases.iter().position(|phase| &**phase == "main").unwrap_or(0),
            phases,
            fail_fast: self.field(table, "fail-fast", Self::fail_fast),
        };
        let links = self.links(&group, steps);
        self.winners(table, &mut group, &links);
        let (order, cycles) = Order::of(&links);
        for cycle in cycles {
            let path: Vec<_> = cycle.iter().chain(cycle.first()).map(|&at| &*steps[at].key).collect();
            let step = steps[cycle[0]];
            let span = step.item.get("needs").map_or(step.span, |needs| needs.span);
            let keys = if cycle.iter().all(|&at| links[at].producers.is_empty()) {
                "`needs` has"
            } else {
                "`needs` and `stream` have"
            };
            let problem = self.problems.error(span, format!("{keys} a cycle: {}", path.join(" → ")));
            problem.hint("each of these waits for the next; to go round on purpose, use `back` or `repeat`");
        }
        let graph = Rc::new(Graph {
            members: group.members.clone(),
            names: steps.iter().map(|step| step.key.clone()).collect(),
            positions: group.positions.clone(),
            links,
            order,
            defer_phase: group.defer_phase(),
        });
        for (at, entry) in steps.iter().enumerate() {
            self.check_id(entry, "a step");
            if self.here.groups.iter().any(|(around, _)| around.positions.contains_key(&entry.key)) {
                let problem =
                    self.problems.error(entry.span, format!("a group around this one has a step `{}` too", entry.key));
                problem.hint("rename one, so that `steps.ID` is not ambiguous");
            }
            self.here.groups.push((graph.clone(), at));
            self.plan.steps[first + at] = self.member(entry, group.mode);
            self.here.groups.pop();
        }
        (group, graph)
    }

    fn past_limits(&mut self, steps: usize) -> Option<String> {
        self.step_count += steps;
        if self.step_count > limits::STEPS {
            return Some(format!("there are more steps than the limit of {}", limits::STEPS));
        }
        (self.here.groups.len() > limits::GROUP_DEPTH)
            .then(|| format!("groups are nested deeper than the limit of {}", limits::GROUP_DEPTH))
    }

    fn winners(&mut self, table: &Item, group: &mut Group, links: &[Links]) {
        self.only_with(table, "winners", matches!(group.mode, Mode::Race { .. }), "`mode = \"race\"`");
        let (Mode::Race { winners }, Some(item)) = (&mut group.mode, table.get("winners")) else { return };
        *winners = self.positive(item).unwrap_or(1) as usize;
        let racers = links.iter().filter(|links| links.phase == group.main_phase).count();
        if *winners > racers {
            self.problems.error(item.span, format!("a race of {racers} cannot have {winners} winners"));
        }
    }

    fn links(&mut self, group: &Group, steps: &[&Entry]) -> Vec<Links> {
        let phases: Vec<_> = group.phases.iter().enumerate().map(|(at, phase)| (&**phase, at)).collect();
        let mut all = Vec::with_capacity(steps.len());
        for (position, step) in steps.iter().enumerate() {
            self.only_with(&step.item, "phase", self.here.groups.is_empty(), "a top-level step");
            let phase = step
                .item
                .get("phase")
                .filter(|_| self.here.groups.is_empty())
                .and_then(|item| self.one_of(item, &phases));
            all.push(Links { position, phase: phase.unwrap_or(group.main_phase), ..Links::default() });
        }
        let mut last_in_phase = BTreeMap::new();
        for (at, step) in steps.iter().enumerate() {
            let previous = last_in_phase.insert(all[at].phase, at);
            all[at].needs = match step.item.get("needs") {
                Some(item) => self.siblings(item, group, &all, at),
                None => previous.filter(|_| group.mode == Mode::Sequence).into_iter().collect(),
            };
            all[at].producers =
                step.item.get("stream").map(|item| self.siblings(item, group, &all, at)).unwrap_or_default();
            for need in all[at].needs.clone() {
                if all[need].phase == all[at].phase {
                    all[need].dependents.push(at);
                }
            }
            for producer in all[at].producers.clone() {
                all[producer].consumers.push(at);
            }
        }
        all
    }

    /// The positions of the steps that `item` lists for the step at `of` to wait for.
    fn siblings(&mut self, item: &Item, group: &Group, links: &[Links], of: usize) -> Vec<usize> {
        let mut found = Vec::new();
        for (name, span) in self.spanned_names(item) {
            let Some(at) = self.sibling(&name, span, &group.positions) else { continue };
            let in_contest = links[at].phase == group.main_phase && links[of].phase == group.main_phase;
            if links[at].phase > links[of].phase {
                self.problems.error(
                    span,
                    format!("`{name}` is in the phase `{}`, which comes later", group.phases[links[at].phase]),
                );
            } else if in_contest && matches!(group.mode, Mode::Choice | Mode::Race { .. }) {
                let problem = self.problems.error(span, "the steps of a choice or a race cannot wait for each other");
                problem.hint("put steps that belong together in a group of their own");
            } else {
                found.push(at);
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    pub(super) fn sibling(&mut self, name: &str, span: Span, positions: &BTreeMap<Name, usize>) -> Option<usize> {
        let found = positions.get(name).copied();
        if found.is_none() {
            let hint = if self.here.groups.iter().any(|(around, _)| around.positions.contains_key(name)) {
                format!("`{name}` is outside this group; name it on the group instead")
            } else {
                self.suggestion(name, positions.keys())
            };
            self.problems.error(span, format!("there is no step `{name}` in this group")).hint(hint);
        }
        found
    }

    /// Past the problems that will be shown, the search is not worth its time.
    pub(super) fn suggestion<'n>(&self, word: &str, choices: impl Iterator<Item = &'n Name>) -> String {
        if self.problems.found.len() > 200 { String::new() } else { text::suggest(word, choices.map(|name| &**name)) }
    }
}
