//! Which names exist where an expression is written.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use super::Reader;
use super::call::Settings;
use super::group::Graph;
use crate::check::{Sources, Use};
use crate::expr::reads::Read;
use crate::{Input, Name, PluginId, SecretId, Span, StepId, Value, WorkflowId, text};

/// The language's names, and where those that are not everywhere exist.
pub(super) const RESERVED: [(&str, &str); 14] = [
    ("inputs", ""),
    ("state", ""),
    ("steps", ""),
    ("run", ""),
    ("secrets", ""),
    ("branches", "only in a step that has `needs`, and not in its `undo`"),
    ("item", "only under `each` or `stream` without `as`, and not in that step's `if` or `set`"),
    ("index", "only under `each` or `stream`, and not in that step's `if` or `set`"),
    ("round", "only in and under `repeat`"),
    ("attempt", "only in `with` and `retry.unless`"),
    ("elapsed", "only in `with` and `retry.unless`"),
    ("output", "only in `output`, `set`, `until`, `back.if` and `undo`"),
    ("error", "only in `catch` and `retry.unless`"),
    ("signal", "only in `wait.accept` and `wait.reply`"),
];
const STEP_FIELDS: &[&str] = &["status", "output", "error", "attempts"];
const RUN_FIELDS: &[&str] = &["id", "workflow", "status", "error"];
const ERROR_FIELDS: &[&str] = &["kind", "message", "details", "step"];

/// What the reader is inside of.
#[derive(Default)]
pub(super) struct Surroundings {
    pub workflow: WorkflowId,
    pub step: StepId,
    pub inputs: Vec<Name>,
    pub secrets: BTreeMap<Name, SecretId>,
    pub secrets_named: BTreeSet<SecretId>,
    /// A plugin with a fault has no id, and its calls are passed over.
    pub plugins: BTreeMap<Name, (Option<PluginId>, Settings)>,
    pub defaults: Settings,
    pub of_groups: Settings,
    /// Outermost first, each with the position of the step that is being read.
    pub groups: Vec<(Rc<Graph>, usize)>,
    pub bindings: Vec<Binding>,
    pub has_needs: bool,
    /// Inside an `undo`: how many bindings come from outside it.
    pub undo_at: Option<usize>,
}

pub(super) struct Binding {
    pub name: Name,
    pub sources: Sources,
}

pub(super) struct Outer(StepId, bool, Settings);

impl Surroundings {
    pub fn of(workflow: WorkflowId, step: StepId, inputs: &[Input]) -> Self {
        Self { workflow, step, inputs: inputs.iter().map(|input| input.name.clone()).collect(), ..Self::default() }
    }

    pub fn enter(&mut self, step: StepId) -> Outer {
        Outer(std::mem::replace(&mut self.step, step), self.has_needs, self.of_groups.clone())
    }

    pub fn leave(&mut self, outer: Outer) {
        Outer(self.step, self.has_needs, self.of_groups) = outer;
    }

    /// Where the value written at `span` comes from.
    pub fn sources_within(&self, uses: &[Use], span: Span) -> Sources {
        let first = uses.partition_point(|used| used.span.start < span.start);
        let within = uses[first..].iter().take_while(|used| used.span.start < span.end);
        within.fold(Sources::default(), |sources, used| sources.and(self.sources_of(&used.read)))
    }

    fn sources_of(&self, read: &Read) -> Sources {
        match (&*read.root, read.key(0)) {
            ("inputs", Some(name)) => Sources::Inputs([name.into()].into()),
            ("inputs", None) => Sources::Inputs(self.inputs.iter().cloned().collect()),
            ("run", Some("id")) => Sources::Inputs([crate::Plan::RUN_ID.into()].into()),
            ("run", Some("workflow")) => Sources::default(),
            _ => self
                .bindings
                .iter()
                .rfind(|bound| bound.name == read.root)
                .map_or(Sources::Run, |bound| bound.sources.clone()),
        }
    }
}

/// What is special about the key that an expression is written under.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub extra: &'static [&'static str],
    /// A group that has ended by now, so that its steps can be read.
    pub own: Option<&'a Graph>,
    pub secrets: bool,
    /// `wait.until`, which may look at steps that have not ended.
    pub watches: bool,
    /// `output` is just what the plugin returned.
    pub raw_output: bool,
    pub stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Grant,
    FirstState,
    /// With the fields that `trigger` has.
    Trigger(&'static [&'static str]),
    Running,
}

impl Place<'static> {
    pub const PLAIN: Self =
        Self { extra: &[], own: None, secrets: false, watches: false, raw_output: false, stage: Stage::Running };
    pub const GRANT: Self = Self { stage: Stage::Grant, ..Self::PLAIN };
    pub const CRON: Self = Self { stage: Stage::Trigger(&["time", "date"]), ..Self::PLAIN };
    pub const WEBHOOK: Self = Self { stage: Stage::Trigger(&["body", "headers"]), ..Self::PLAIN };
    pub const FIRST_STATE: Self = Self { stage: Stage::FirstState, ..Self::PLAIN };
}

/// A message and a hint.
type Fault = (String, String);

impl Reader<'_> {
    pub(super) fn resolve(&self, used: &mut Use, place: &Place<'_>) -> Result<(), Fault> {
        let read = &used.read;
        let name = &*read.root;
        let bound = place.extra.contains(&name) || self.here.bindings.iter().any(|bound| bound.name == read.root);
        if let Stage::Trigger(fields) = place.stage {
            return match name {
                "trigger" => self.known_key(read, 0, "field of this trigger named", fields.iter().copied()),
                _ => Err((
                    format!("a trigger cannot use `{name}`"),
                    format!("it has `trigger.{}`", fields.join("` and `trigger.")),
                )),
            };
        }
        match name {
            "inputs" => self.known_key(read, 0, "input", self.here.inputs.iter().map(|name| &**name)),
            _ if place.stage == Stage::Grant => Err((
                format!("a grant cannot use `{name}`"),
                "grants may use only `inputs`, so that no plugin can choose its own".into(),
            )),
            "run" => self.known_key(read, 0, "field of the run named", RUN_FIELDS.iter().copied()),
            "state" | "steps" if place.stage == Stage::FirstState => {
                Err((format!("the first values of state cannot use `{name}`"), "they may use `inputs`".into()))
            }
            "state" => Ok(()),
            "secrets" => Err((
                "a secret can only be inserted, not computed on".into(),
                "write `${secrets.NAME}` alone, in the `with` of a `uses` step".into(),
            )),
            "steps" => self.resolve_step(used, place),
            "branches" if self.here.has_needs => {
                let needs = self
                    .here
                    .groups
                    .last()
                    .into_iter()
                    .flat_map(|(graph, at)| graph.links[*at].needs.iter().map(|&need| &*graph.names[need]));
                self.known_key(read, 0, "entry in this step's `needs` named", needs)
            }
            "error" if bound => self.known_key(read, 0, "field of an error named", ERROR_FIELDS.iter().copied()),
            _ if bound => Ok(()),
            _ => Err(match RESERVED.iter().find(|(reserved, _)| *reserved == name) {
                Some((_, only)) => (format!("`{name}` does not exist here"), format!("it exists {only}")),
                None => (format!("unknown name `{name}`"), self.unknown_name_hint(name, place)),
            }),
        }
    }

    fn unknown_name_hint(&self, name: &str, place: &Place<'_>) -> String {
        if self.here.inputs.iter().any(|input| &**input == name) {
            return format!("did you mean `inputs.{name}`?");
        }
        if name == "trigger" {
            return "only a trigger's `inputs` can read it; pass what you need on as an input".into();
        }
        if self.graphs(place).any(|graph| graph.positions.contains_key(name)) {
            return format!("did you mean `steps.{name}`?");
        }
        let bound = self.here.bindings.iter().map(|bound| &*bound.name);
        let known = ["inputs", "state", "steps", "run"].into_iter().chain(place.extra.iter().copied()).chain(bound);
        format!("text needs quotes, as in '{name}'; as for names, {}", text::suggest(name, known))
    }

    fn known_key<'k>(
        &self,
        read: &Read,
        at: usize,
        what: &str,
        known: impl Iterator<Item = &'k str> + Clone,
    ) -> Result<(), Fault> {
        match read.key(at) {
            Some(key) if !read.tested && !known.clone().any(|known| known == key) => {
                Err((format!("there is no {what} `{key}`"), text::suggest(key, known)))
            }
            _ => Ok(()),
        }
    }

    fn graphs<'g>(&'g self, place: &Place<'g>) -> impl Iterator<Item = &'g Graph> {
        place.own.into_iter().chain(self.here.groups.iter().rev().map(|(graph, _)| &**graph))
    }

    fn resolve_step(&self, used: &mut Use, place: &Place<'_>) -> Result<(), Fault> {
        let Some(id) = used.read.key(0) else { return Ok(()) };
        let (target, has_ended) = self.find_step(id, place)?;
        (used.target, used.can_change) = (Some(target), !has_ended);
        self.known_key(&used.read, 1, "field of a step named", STEP_FIELDS.iter().copied())?;
        let error_fields = || self.known_key(&used.read, 2, "field of an error named", ERROR_FIELDS.iter().copied());
        if used.read.key(1) == Some("error") { error_fields() } else { Ok(()) }
    }

    /// The step `id`, and whether it has surely ended by now.
    fn find_step(&self, id: &str, place: &Place<'_>) -> Result<(StepId, bool), Fault> {
        if let Some((own, &at)) = place.own.and_then(|own| Some((own, own.positions.get(id)?))) {
            if Some(own.links[at].phase) == own.defer_phase {
                return Err((
                    format!("`{id}` has not run when the outputs are evaluated"),
                    "`defer` steps run after them".into(),
                ));
            }
            return Ok((own.members[at], true));
        }
        for (graph, reader) in self.here.groups.iter().rev() {
            let Some(&at) = graph.positions.get(id) else { continue };
            let (holder, later_phase) = (&graph.names[*reader], graph.links[at].phase > graph.links[*reader].phase);
            let upstream = graph.links[at].phase < graph.links[*reader].phase || graph.order.is_upstream(at, *reader);
            return if upstream {
                Ok((graph.members[at], true))
            } else if at == *reader {
                Err((
                    format!("`{id}` cannot read its own result through `steps`"),
                    "in `output` and `set`, it is `output`".into(),
                ))
            } else if later_phase || graph.order.is_upstream(*reader, at) {
                Err((
                    format!("`{id}` runs only after `{holder}`"),
                    format!("`{holder}` can read only the steps that it `needs`"),
                ))
            } else if place.watches {
                Ok((graph.members[at], false))
            } else {
                Err((
                    format!("`{id}` may not have ended when `{holder}` runs"),
                    format!("add \"{id}\" to the `needs` of `{holder}`"),
                ))
            };
        }
        let hint = self.suggestion(id, self.graphs(place).flat_map(|graph| &graph.names));
        Err((
            format!("there is no step `{id}` to read here"),
            format!("a step inside a group is read through the group's output; {hint}"),
        ))
    }

    /// For `steps[name]` and the like: notes a use of every step that can be read here, and lists them.
    pub(super) fn use_all_steps(&mut self, used: &Use, place: &Place<'_>) -> Arc<[Name]> {
        let names = self.graphs(place).flat_map(|graph| &graph.names);
        let visible: BTreeMap<_, _> =
            names.filter_map(|name| Some((name.clone(), self.find_step(name, place).ok()?))).collect();
        if place.watches || self.here.undo_at.is_some() {
            self.notes.uses.extend(visible.iter().map(|(name, &(target, has_ended))| {
                let read = Read { keys: vec![Value::Text(name.clone())], ..used.read.clone() };
                Use { read, target: Some(target), can_change: !has_ended, ..used.clone() }
            }));
        }
        visible.into_keys().collect()
    }

    pub(super) fn dashed_name(&self, read: &Read, source: &str, place: &Place<'_>) -> Option<String> {
        let root = &read.root;
        let start = format!("{}-", read.key(0)?);
        let names = self.graphs(place).flat_map(|graph| &graph.names).chain(&self.here.inputs);
        let name =
            names.filter(|name| name.starts_with(&start)).find(|name| source.contains(&format!("{root}.{name}")))?;
        Some(format!("in CEL a `-` subtracts; write `{root}['{name}']`"))
    }
}
