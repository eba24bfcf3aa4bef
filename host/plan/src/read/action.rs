//! What a step does, and what it passes to it.

use std::rc::Rc;

use super::call::Settings;
use super::document::Item;
use super::group::Graph;
use super::names::Place;
use super::{Reader, keys};
use crate::check::{Argument, Handover};
use crate::{Action, SignalWait, Template};

impl Reader<'_> {
    pub(super) fn action(&mut self, table: &Item, settings: &mut Settings) -> (Action, Option<Rc<Graph>>) {
        let mut written = table.entries().iter().filter(|entry| keys::is_action(&entry.key));
        let first = written.next();
        let kind = first.map_or("", |entry| &*entry.key);
        for second in written {
            let problem = self
                .problems
                .error(second.span, format!("a step does one action, but this has `{kind}` and `{}`", second.key));
            problem.hint("make them two steps");
        }
        self.check_companions(table, kind);
        let Some(item) = first.map(|entry| &entry.item) else { return (Action::Nothing, None) };
        let action = match kind {
            "uses" => self.call(item, settings).map(|call| Action::Call(call.into())),
            "steps" => return self.inner_group(table, item, settings),
            "workflow" => {
                let detach = self.field(table, "detach", Self::boolean).unwrap_or(false);
                self.child(item).map(|workflow| Action::Workflow { workflow, detach })
            }
            "sleep" => self.sleep(item),
            "wait" => self.wait(item),
            _ => self.string(item).map(|reason| Action::Pause(reason.to_owned())),
        };
        (action.unwrap_or_default(), None)
    }

    fn check_companions(&mut self, table: &Item, kind: &str) {
        // A misspelt action has been reported, and its companions are not at fault.
        let known = |key: &str| keys::names(keys::STEP).chain(keys::names(keys::CATCH)).any(|known| known == key);
        if kind.is_empty() && !table.entries().iter().all(|entry| known(&entry.key)) {
            return;
        }
        self.only_with(table, "with", matches!(kind, "uses" | "workflow"), "`uses` or `workflow`");
        self.only_with(table, "detach", kind == "workflow", "`workflow`");
        self.only_with(table, "mode", kind == "steps", "`steps`");
        if kind == "steps" {
            return;
        }
        self.only_with(table, "winners", false, "`mode = \"race\"`");
        let fans_out = table.get("each").or(table.get("stream")).is_some();
        for entry in table.entries() {
            let applies_to = match &*entry.key {
                "concurrency" if !fans_out && kind != "workflow" => "a group, a child or an `each`",
                "fail-fast" if !fans_out => "a group or an `each`",
                "fuel" | "memory" | "allow" | "state" | "cache" if kind != "uses" => {
                    "a `uses` step, or a group of them"
                }
                _ => continue,
            };
            self.problems
                .warning(entry.span, format!("`{}` has no effect here", entry.key))
                .hint(format!("it is for {applies_to}"));
        }
    }

    fn inner_group(&mut self, table: &Item, steps: &Item, settings: &Settings) -> (Action, Option<Rc<Graph>>) {
        let members: Vec<_> = self.named_entries(steps, "steps").iter().collect();
        if members.is_empty() && steps.is_table() {
            self.problems.error(steps.span, "a group needs at least one step");
        }
        let inner = settings.for_members().over(&self.here.of_groups);
        let outer = std::mem::replace(&mut self.here.of_groups, inner);
        let (group, graph) = self.group(table, &members, vec!["main".into()]);
        self.here.of_groups = outer;
        (Action::Group(group.into()), Some(graph))
    }

    fn sleep(&mut self, item: &Item) -> Option<Action> {
        if !item.is_table() {
            let length = self.template(item, &Place::PLAIN);
            if length.literal().is_some() {
                self.duration(item)?;
            }
            return Some(Action::Sleep(length));
        }
        let table = self.table(item, keys::SLEEP)?;
        self.required(table, "until", |reader, item| {
            reader.string(item)?;
            let end = reader.template(item, &Place::PLAIN);
            if let Some(time) = end.literal() {
                reader.report(item.span, crate::parse_time(time))?;
            }
            Some(Action::SleepUntil(end))
        })
    }

    fn wait(&mut self, item: &Item) -> Option<Action> {
        let name = if item.is_table() { self.table(item, keys::WAIT)?.get("signal") } else { Some(item) };
        match (name, item.get("until")) {
            (Some(name), None) => {
                self.string(name)?;
                let place = Place { extra: &["signal"], ..Place::PLAIN };
                Some(Action::Signal(Box::new(SignalWait {
                    name: self.template(name, &Place::PLAIN),
                    accept: self.field(item, "accept", |reader, item| reader.condition(item, &place)),
                    reply: item.get("reply").map(|reply| self.template(reply, &place)),
                })))
            }
            (None, Some(until)) => {
                self.only_with(item, "accept", false, "`signal`");
                self.only_with(item, "reply", false, "`signal`");
                let (first_use, problems) = (self.notes.uses.len(), self.problems.found.len());
                let condition = self.condition(until, &Place { watches: true, ..Place::PLAIN })?;
                if problems == self.problems.found.len()
                    && !self.notes.uses[first_use..].iter().any(|used| used.can_change)
                {
                    let problem = self.problems.error(until.span, "this condition cannot change while the step waits");
                    problem.hint("state stays on its branch; watch another branch through `steps.ID`, or use `if`");
                }
                Some(Action::Watch(condition))
            }
            _ => self.report(item.span, Err("a `wait` needs exactly one of `signal` and `until`".into())),
        }
    }

    pub(super) fn with(&mut self, table: &Item, action: &mut Action) -> Option<Template> {
        let item = table.get("with");
        let place = Place { extra: &["attempt", "elapsed"], secrets: table.get("uses").is_some(), ..Place::PLAIN };
        let first_use = self.notes.uses.len();
        let with = item.map(|item| self.template(item, &place));
        let secrets = std::mem::take(&mut self.here.secrets_named);
        let uses = &self.notes.uses[first_use..];
        let argument =
            |name, item: &Item| Argument { name, span: item.span, sources: self.here.sources_within(uses, item.span) };
        let arguments = match item {
            Some(item) if item.is_table() => {
                item.entries().iter().map(|entry| argument(Some(entry.key.clone()), &entry.item)).collect()
            }
            other => other.iter().map(|item| argument(None, item)).collect(),
        };
        let named_at = table.get("uses").or(table.get("workflow")).unwrap_or(table).span;
        self.notes.handovers.push(Handover {
            workflow: self.here.workflow,
            step: self.here.step,
            span: named_at,
            arguments,
        });
        if let Action::Call(call) = action {
            call.secrets = secrets.into_iter().collect();
        }
        with
    }
}
