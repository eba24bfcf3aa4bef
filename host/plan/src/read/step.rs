//! A step, read in the order of its life, so that each expression sees the names that exist by then.

use std::rc::Rc;

use super::document::{Entry, Item};
use super::group::Graph;
use super::names::{Binding, Place};
use super::{Reader, keys};
use crate::check::Sources;
use crate::{Action, Body, Kinds, Mode, Name, Step, StepId, Undo, When};

impl Reader<'_> {
    pub(super) fn member(&mut self, entry: &Entry, mode: Mode) -> Step {
        let table = &entry.item;
        self.table(table, keys::STEP);
        self.field(table, "description", Self::string);
        let Some((graph, at)) = self.here.groups.last().cloned() else { return Step::default() };
        let outer = self.here.enter(graph.members[at]);
        self.here.has_needs = !graph.links[at].needs.is_empty();
        let usual =
            if mode == Mode::Sequence && table.get("needs").is_none() { When::NoneFailed } else { When::Succeeded };
        let mut step = Step {
            name: entry.key.clone(),
            span: entry.span,
            links: graph.links[at].clone(),
            when: self.field(table, "when", |reader, item| reader.one_of(item, &When::NAMES)).unwrap_or(usual),
            condition: self.field(table, "if", |reader, item| reader.condition(item, &Place::PLAIN)),
            exit: self.field(table, "exit", Self::exit),
            ..Step::default()
        };

        let outside_body = self.here.bindings.len();
        step.body = self.body(table);
        let own = self.attempts(table, &mut step);
        let after = Place { extra: &["output"], own: own.as_deref(), ..Place::PLAIN };
        step.output = table.get("output").map(|item| self.template(item, &Place { raw_output: true, ..after }));
        for item in table.get("catch").map_or(&[][..], Item::one_or_many) {
            let catch = self.catch(item, table, &step);
            step.catch.extend(catch);
        }
        step.undo = self.field(table, "undo", |reader, item| reader.undo(item, table, &step));

        let after = match &mut step.body {
            Body::Each(_) => {
                self.here.bindings.truncate(outside_body);
                Place { own: None, ..after }
            }
            Body::Repeat(repeat) => {
                let until = table.get("repeat").and_then(|repeat| repeat.get("until"));
                repeat.until = until.and_then(|item| self.condition(item, &after));
                after
            }
            Body::Once => Place { raw_output: step.output.is_none() && step.catch.is_empty(), ..after },
        };
        step.set = self.field(table, "set", |reader, item| reader.values(item, &after));
        self.here.bindings.truncate(outside_body);
        step.back = self.field(table, "back", |reader, item| reader.back(item, &graph, at, &after));
        self.here.leave(outer);
        step
    }

    /// The action, and how it is tried. Gives the step's own group, if it has one.
    fn attempts(&mut self, table: &Item, step: &mut Step) -> Option<Rc<Graph>> {
        let mut settings = self.settings(table);
        let (action, own) = self.action(table, &mut settings);
        step.action = action;
        step.with = self.with(table, &mut step.action);
        step.concurrency = self.field(table, "concurrency", Self::positive);
        step.timeout = settings.timeout;
        step.retry = settings.retry.unwrap_or_default();
        step.total_timeout = self.field(table, "total-timeout", Self::duration);
        own
    }

    fn catch(&mut self, item: &Item, of: &Item, step: &Step) -> Option<(Kinds, StepId)> {
        let table = self.table(item, keys::CATCH)?;
        self.only_with(table, "set", !matches!(step.body, Body::Each(_)), "a step that has no `each` or `stream`");
        let id = self.handler(table, of, step, "error", |reader, handler, own| {
            let after = Place { extra: &["output"], own, ..Place::PLAIN };
            handler.output = table.get("output").map(|item| reader.template(item, &after));
            handler.set = reader.field(table, "set", |reader, item| reader.values(item, &after));
        });
        Some((self.field(table, "on", Self::kinds).unwrap_or(Kinds::Any), id))
    }

    fn undo(&mut self, item: &Item, of: &Item, step: &Step) -> Option<Undo> {
        let table = self.table(item, keys::UNDO)?;
        if !table.entries().iter().any(|entry| keys::is_action(&entry.key)) {
            self.problems.error(table.span, "an `undo` needs an action, such as `uses`");
        }
        let (first_use, first_inner) = (self.notes.uses.len(), self.plan.steps.len());
        let outer = (self.here.undo_at.replace(self.here.bindings.len()), std::mem::take(&mut self.here.has_needs));
        let id = self.handler(table, of, step, "output", |_, _, _| {});
        (self.here.undo_at, self.here.has_needs) = outer;
        let outside =
            self.notes.uses[first_use..].iter().filter(|used| used.target.is_some_and(|step| step.0 < first_inner));
        let mut reads: Vec<Name> = outside.filter_map(|used| used.read.key(0).map(Name::from)).collect();
        reads.sort();
        reads.dedup();
        Some(Undo { step: id, reads })
    }

    /// A `catch` entry or an `undo` of the step written in `of`. It sees one more name, `binding`.
    fn handler(
        &mut self,
        table: &Item,
        of: &Item,
        step: &Step,
        binding: &str,
        finish: impl FnOnce(&mut Self, &mut Step, Option<&Graph>),
    ) -> StepId {
        let id = StepId(self.plan.steps.len());
        self.plan.steps.push(Step::default());
        let outer = self.here.enter(id);
        self.here.bindings.push(Binding { name: binding.into(), sources: Sources::Run });
        // Cleaning up after a call usually takes the same grants as the call, and another plugin should not get them.
        let plugin = |table: &Item| table.get("uses")?.as_str()?.split('/').next().map(str::to_owned);
        if let (Action::Call(call), None, true) = (&step.action, table.get("allow"), plugin(table) == plugin(of)) {
            self.here.of_groups.grants = call.grants.clone();
        }
        let mut handler = Step { name: step.name.clone(), span: table.span, ..Step::default() };
        let own = self.attempts(table, &mut handler);
        finish(self, &mut handler, own.as_deref());
        self.here.bindings.pop();
        self.here.leave(outer);
        self.plan.steps[id.0] = handler;
        id
    }
}
