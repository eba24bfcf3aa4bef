//! Reads expressions, and checks that each name in them exists where it is used.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use super::Reader;
use super::call::Settings;
use super::document::{Data, Item};
use super::group::Graph;
use crate::check::{Sources, Use};
use crate::expr::reads::{self, Read};
use crate::expr::{self, Part, Piece};
use crate::{Expr, Input, Name, PluginId, SecretId, Span, StepId, Template, Value, WorkflowId, text};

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
            ("run", Some("id" | "workflow")) => Sources::default(),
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
    Running,
}

impl Place<'static> {
    pub const PLAIN: Self =
        Self { extra: &[], own: None, secrets: false, watches: false, raw_output: false, stage: Stage::Running };
    pub const GRANT: Self = Self { stage: Stage::Grant, ..Self::PLAIN };
    pub const FIRST_STATE: Self = Self { stage: Stage::FirstState, ..Self::PLAIN };
}

/// An expression's text, its tree, and what it reads.
pub(super) type Parsed = (Arc<str>, Arc<expr::Node>, Arc<[Read]>);

/// A message and a hint.
type Fault = (String, String);

impl Reader<'_> {
    /// A table of templates: `set`, `state` or `outputs`.
    pub(super) fn values(&mut self, item: &Item, place: &Place<'_>) -> Option<Template> {
        if item.is_table() { Some(self.template(item, place)) } else { self.expected(item, "a table") }
    }

    pub(super) fn template(&mut self, item: &Item, place: &Place<'_>) -> Template {
        match &item.data {
            Data::Scalar(Value::Text(text)) if text.contains("${") => self.text(text, item.span, place),
            Data::Scalar(value) => Template::Literal(value.clone()),
            Data::List(items) => {
                let items: Vec<_> = items.iter().map(|item| self.template(item, place)).collect();
                let literal: Option<Value> = items.iter().map(|item| item.literal().cloned()).collect();
                literal.map_or(Template::List(items), Template::Literal)
            }
            Data::Table(entries) => {
                let entries: Vec<_> =
                    entries.iter().map(|entry| (entry.key.clone(), self.template(&entry.item, place))).collect();
                let literal: Option<_> =
                    entries.iter().map(|(key, value)| Some((key.clone(), value.literal()?.clone()))).collect();
                literal.map_or(Template::Map(entries), |map| Template::Literal(Value::Map(map)))
            }
        }
    }

    fn text(&mut self, text: &str, span: Span, place: &Place<'_>) -> Template {
        let unclosed =
            |_| self.problems.error(span, "this `${` is never closed").hint("write `$${` for a literal `${`");
        let mut parts = Vec::new();
        let mut complete = true;
        for piece in expr::scan(text).map_err(unclosed).unwrap_or_default() {
            let part = match piece {
                Piece::Text(plain) => Some(Part::Text(plain)),
                Piece::Code(range) => self.part(&text[range], span, place),
            };
            complete &= part.is_some();
            parts.extend(part);
        }
        match &parts[..] {
            [Part::Text(plain)] if complete => Template::Literal(plain.as_str().into()),
            [Part::Expr(expr)] if complete => Template::Expr(expr.clone()),
            [_, ..] if complete => Template::Text(parts),
            // Of unknown value, so that the fault already reported brings no others.
            _ => Template::Expr(Expr {
                source: text.into(),
                tree: expr::Node::Variable("?".into()).into(),
                visible_steps: None,
            }),
        }
    }

    /// The CEL of a condition, which may be written bare or in one `${…}`.
    pub(super) fn condition_source<'i>(&mut self, item: &'i Item) -> Option<&'i str> {
        let written = if let Some(Value::Bool(value)) = item.scalar() {
            if *value { "true" } else { "false" }
        } else {
            self.string(item)?.trim()
        };
        let source = match expr::scan(written).as_deref() {
            Ok([Piece::Code(range)]) => &written[range.clone()],
            _ => written,
        };
        if (written.contains("{{") || source.contains("${")) && expr::parse(source).is_err() {
            let problem = self.problems.error(item.span, "a condition is bare CEL, or one `${…}` around all of it");
            problem.hint("write it without `{{ }}` or `${ }`, as in `if = \"inputs.n > 3\"`");
            return None;
        }
        Some(source)
    }

    pub(super) fn condition(&mut self, item: &Item, place: &Place<'_>) -> Option<Expr> {
        let source = self.condition_source(item)?;
        let Part::Expr(condition) = self.part(source, item.span, place)? else { return None };
        if let expr::Node::Literal(value @ (Value::Null | Value::Int(_) | Value::Float(_) | Value::Text(_))) =
            &*condition.tree
        {
            self.problems.error(item.span, format!("a condition must give a boolean, but this is {}", value.kind()));
        }
        Some(condition)
    }

    fn part(&mut self, source: &str, string: Span, place: &Place<'_>) -> Option<Part> {
        let span = self.narrowed(string, source.trim());
        let (source, tree, reads) = self.parse(source.trim(), span)?;
        if let ([read], true) = (&*reads, place.secrets)
            && let ("secrets", [Value::Text(name)], expr::Node::Index(_)) = (&*read.root, &read.keys[..], &*tree)
            && matches!(&*tree, expr::Node::Index(parts) if matches!(parts[0], expr::Node::Variable(_)))
        {
            let secret = self.here.secrets.get(name).copied();
            if secret.is_none() {
                let hint = self.suggestion(name, self.here.secrets.keys());
                self.problems.error(span, format!("there is no secret `{name}`")).hint(hint);
            }
            self.here.secrets_named.extend(secret);
            return secret.map(Part::Secret);
        }
        let mut visible_steps = None;
        let mut dashed = false;
        for read in reads.iter() {
            let tested =
                reads.iter().any(|test| test.tested && test.root == read.root && read.keys.starts_with(&test.keys));
            let mut used = Use {
                workflow: self.here.workflow,
                step: self.here.step,
                read: Read { tested, ..read.clone() },
                span,
                target: (&*read.root == "output" && place.raw_output).then_some(self.here.step),
                can_change: &*read.root == "run" && !matches!(read.key(0), Some("id" | "workflow")),
                after_action: place.extra.contains(&"output") || place.own.is_some(),
                in_grant: place.stage == Stage::Grant,
            };
            if let Err((message, hint)) = self.resolve(&mut used, place) {
                // `steps.my-step` reads as a subtraction, whose other half is no second fault.
                let dash = self.dashed_name(read, &source, place);
                if !dashed {
                    self.problems.error(self.narrowed(span, &read.root), message).hint(dash.clone().unwrap_or(hint));
                }
                dashed |= dash.is_some();
            } else if &*read.root == "steps" && read.key(0).is_none() {
                visible_steps = Some(self.use_all_steps(&used, place));
            }
            self.notes.uses.push(used);
        }
        Some(Part::Expr(Expr { source, tree, visible_steps }))
    }

    pub(super) fn parse(&mut self, source: &str, span: Span) -> Option<Parsed> {
        if let Some(parsed) = self.parsed.get(source) {
            return Some(parsed.clone());
        }
        match expr::parse(source) {
            Ok(tree) => {
                let reads = reads::of(&tree).into();
                let parsed: Parsed = (source.into(), tree.into(), reads);
                self.parsed.insert(parsed.0.clone(), parsed.clone());
                Some(parsed)
            }
            Err(expr::SyntaxError { message, offset }) => {
                let start = (span.start as usize + offset).min(span.end.saturating_sub(1) as usize);
                let problem =
                    self.problems.error(span.with(start..span.end as usize), format!("bad expression: {message}"));
                if let Some(hint) = text::stray_characters(source) {
                    problem.hint(hint);
                } else if source.starts_with('{') && source.ends_with('}') {
                    problem.hint("an expression is written `${x}`, with one pair of braces");
                }
                None
            }
        }
    }

    /// The place of `part` inside `span`, unless escapes in the TOML hide it.
    fn narrowed(&self, span: Span, part: &str) -> Span {
        let written =
            self.source(span).text.get(span.range()).filter(|written| written.len() < 1 << 17).unwrap_or_default();
        let start = written.find(part).map(|at| span.start as usize + at);
        start.map_or(span, |start| span.with(start..start + part.len()))
    }

    fn resolve(&self, used: &mut Use, place: &Place<'_>) -> Result<(), Fault> {
        let read = &used.read;
        let name = &*read.root;
        let bound = place.extra.contains(&name) || self.here.bindings.iter().any(|bound| bound.name == read.root);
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
    fn use_all_steps(&mut self, used: &Use, place: &Place<'_>) -> Arc<[Name]> {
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

    fn dashed_name(&self, read: &Read, source: &str, place: &Place<'_>) -> Option<String> {
        let root = &read.root;
        let start = format!("{}-", read.key(0)?);
        let names = self.graphs(place).flat_map(|graph| &graph.names).chain(&self.here.inputs);
        let name =
            names.filter(|name| name.starts_with(&start)).find(|name| source.contains(&format!("{root}.{name}")))?;
        Some(format!("in CEL a `-` subtracts; write `{root}['{name}']`"))
    }
}
