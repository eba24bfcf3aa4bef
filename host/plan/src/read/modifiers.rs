//! `each`, `stream`, `repeat`, `retry`, `back` and `exit`.

use std::time::Duration;

use super::document::Item;
use super::group::Graph;
use super::names::{Binding, Place, RESERVED};
use super::{Reader, keys};
use crate::check::Sources;
use crate::{Back, Body, Each, Exit, Name, Repeat, Retry, Template, Value, limits};

impl Reader<'_> {
    /// Also binds the names that the body brings.
    pub(super) fn body(&mut self, table: &Item) -> Body {
        let mut written = table.entries().iter().filter(|entry| matches!(&*entry.key, "each" | "stream" | "repeat"));
        let first = written.next();
        let kind = first.map_or("", |entry| &*entry.key);
        for second in written {
            let problem =
                self.problems.error(second.span, format!("`{kind}` and `{}` cannot be on one step", second.key));
            problem.hint("nest them: put one on a group, and the other on a step inside it");
        }
        self.only_with(table, "as", matches!(kind, "each" | "stream"), "`each` or `stream`");
        match first {
            None => Body::Once,
            Some(entry) if kind == "repeat" => Body::Repeat(self.repeat(&entry.item).into()),
            Some(entry) => Body::Each(self.each(table, &entry.item, kind == "stream").into()),
        }
    }

    fn each(&mut self, table: &Item, item: &Item, streams: bool) -> Each {
        let first_use = self.notes.uses.len();
        let items = (!streams).then(|| self.template(item, &Place::PLAIN));
        match &items {
            Some(
                Template::Literal(Value::List(_) | Value::Map(_))
                | Template::Expr(_)
                | Template::List(_)
                | Template::Map(_),
            ) => {}
            Some(_) => self
                .problems
                .error(item.span, "`each` takes a list, a table, or one `${…}` that gives one")
                .hint("as in `each = \"${inputs.files}\"`"),
            None if item.one_or_many().is_empty() => {
                self.problems.error(item.span, "`stream` needs a step to stream from");
            }
            None => {}
        }
        let variable = self.field(table, "as", |reader, item| {
            let name = reader.string(item)?;
            let is_name =
                matches!(crate::expr::parse(name), Ok(crate::expr::Node::Variable(parsed)) if &*parsed == name);
            let usable = is_name && (name == "item" || !RESERVED.iter().any(|(reserved, _)| *reserved == name));
            reader.report(
                item.span,
                usable.then(|| Name::from(name)).ok_or(format!("`{name}` is taken, or is not a name that CEL allows")),
            )
        });
        let variable = variable.unwrap_or_else(|| "item".into());
        let sources =
            if streams { Sources::Run } else { self.here.sources_within(&self.notes.uses[first_use..], item.span) };
        self.here.bindings.push(Binding { name: "index".into(), sources: sources.clone() });
        self.here.bindings.push(Binding { name: variable.clone(), sources });
        Each { items, variable, fail_fast: self.field(table, "fail-fast", Self::fail_fast) }
    }

    /// All but `until`, which can name the steps that have yet to be read.
    fn repeat(&mut self, table: &Item) -> Repeat {
        if !table.is_table() {
            self.problems.error(table.span, "`repeat` takes a table").hint("as in `repeat = { times = 3 }`");
        } else if self.table(table, keys::REPEAT).is_some()
            && ["times", "while", "until"].iter().all(|key| table.get(key).is_none())
        {
            self.problems.error(table.span, "`repeat` needs `times`, `while` or `until`");
        }
        let times = self.field(table, "times", |reader, item| match reader.template(item, &Place::PLAIN) {
            times @ (Template::Expr(_) | Template::Literal(Value::Int(0..))) => Some(times),
            _ => reader.report(item.span, Err("`times` must be a whole number from 0, or one `${…}`".into())),
        });
        self.here.bindings.push(Binding { name: "round".into(), sources: Sources::default() });
        Repeat {
            times,
            r#while: self.field(table, "while", |reader, item| reader.condition(item, &Place::PLAIN)),
            until: None,
            max: self.max(table),
            delay: self.field(table, "delay", Self::duration).unwrap_or_default(),
        }
    }

    fn max(&mut self, table: &Item) -> u64 {
        self.field(table, "max", |reader, item| reader.at_least(item, 0)).map_or(limits::DEFAULT_LOOP_MAX, u64::from)
    }

    pub(super) fn retries(&mut self, item: &Item) -> Option<Vec<Retry>> {
        Some(item.one_or_many().iter().map(|policy| self.retry(policy)).collect())
    }

    fn retry(&mut self, item: &Item) -> Retry {
        let attempts = if item.is_table() {
            self.table(item, keys::RETRY).and_then(|table| table.get("attempts"))
        } else {
            Some(item)
        };
        let attempts = match attempts {
            Some(item) if item.as_str() == Some("unlimited") => None,
            Some(item) if item.scalar() == Some(&Value::Int(0)) => {
                self.problems
                    .error(item.span, "`retry` counts all tries, the first included")
                    .hint("write 1 for no retry");
                None
            }
            other => Some(other.and_then(|item| self.positive(item)).unwrap_or(3)),
        };
        let factor = self.field(item, "factor", |reader, item| {
            let factor = item.scalar().and_then(Value::number).filter(|&factor| factor >= 1.0);
            reader.report(item.span, factor.ok_or("`factor` must be a number from 1".into()))
        });
        let place = Place { extra: &["attempt", "elapsed", "error"], ..Place::PLAIN };
        let delay = self.field(item, "delay", Self::duration).unwrap_or(Duration::from_millis(100));
        Retry {
            attempts,
            delay,
            factor: factor.unwrap_or(2.0),
            // The default must not cut short a first delay that was asked for.
            max_delay: self.field(item, "max-delay", Self::duration).unwrap_or(delay.max(Duration::from_secs(60))),
            jitter: self.field(item, "jitter", Self::boolean).unwrap_or(true),
            on: self.field(item, "on", Self::kinds),
            unless: self.field(item, "unless", |reader, item| reader.condition(item, &place)),
        }
    }

    pub(super) fn back(&mut self, item: &Item, graph: &Graph, from: usize, place: &Place<'_>) -> Option<Back> {
        let table = self.table(item, keys::BACK)?;
        let to = self.required(table, "to", |reader, item| {
            let name = reader.string(item)?;
            let to = reader.sibling(name, item.span, &graph.positions)?;
            let upstream =
                graph.links[to].phase == graph.links[from].phase && (to == from || graph.order.is_upstream(to, from));
            reader.report(
                item.span,
                upstream
                    .then_some(to)
                    .ok_or(format!("`back` goes to a step upstream in the same phase, and `{name}` is not one")),
            )
        });
        let (condition, max) = (self.field(table, "if", |reader, item| reader.condition(item, place)), self.max(table));
        Some(Back { to: to?, condition, max })
    }

    pub(super) fn exit(&mut self, item: &Item) -> Option<Exit> {
        let exit = self.one_of(item, &[("group", Exit::Group), ("loop", Exit::Loop), ("workflow", Exit::Workflow)])?;
        let reachable = &self.here.bindings[self.here.undo_at.unwrap_or(0)..];
        let problem = match exit {
            Exit::Loop if !reachable.iter().any(|bound| &*bound.name == "round") => {
                "there is no `repeat` around this step to exit"
            }
            Exit::Workflow if self.here.undo_at.is_some() => "an `undo` cannot end the workflow",
            _ => return Some(exit),
        };
        self.report(item.span, Err(problem.into()))
    }
}
