//! Reads `[[tests]]`, once the steps that they name are known.

use std::collections::BTreeMap;

use super::document::{Entry, Item};
use super::{Reader, keys};
use crate::{Expr, Mock, Name, Test, TimedSignal, Value, text};

impl Reader<'_> {
    pub(super) fn tests(&mut self, document: &Item) -> Vec<Test> {
        let tests = document.get("tests").map_or(&[][..], Item::one_or_many);
        tests.iter().enumerate().filter_map(|(at, test)| self.test(test, at + 1)).collect()
    }

    fn test(&mut self, item: &Item, number: usize) -> Option<Test> {
        let table = self.table(item, keys::TEST)?;
        let list = |key| table.get(key).map_or(&[][..], Item::one_or_many);
        let given = table.get("inputs").map(Item::value).unwrap_or_default();
        let inputs = self.plan.main().resolve_inputs(&given).map_err(|problems| problems.join("; "));
        let mut mocks = BTreeMap::new();
        self.entries(table.get("mock")).iter().for_each(|entry| self.mocks(entry, entry.key.to_string(), &mut mocks));
        let mut signals: Vec<_> = list("signals").iter().filter_map(|signal| self.timed_signal(signal)).collect();
        signals.sort_by_key(|signal| signal.at);
        Some(Test {
            name: self.field(table, "name", Self::string).map_or_else(|| format!("test {number}"), str::to_owned),
            expect: list("expect").iter().filter_map(|condition| self.expectation(condition)).collect(),
            inputs: self.report(table.get("inputs").unwrap_or(table).span, inputs)?,
            mocks,
            signals,
        })
    }

    /// `mock.group.step` and `mock."group.step"` are the same.
    fn mocks(&mut self, entry: &Entry, path: String, mocks: &mut BTreeMap<String, Vec<Mock>>) {
        if let Err(problem) = self.plan.check_path(&path, true) {
            self.problems.error(entry.span, problem);
            return;
        }
        let is_result = |key: &str| keys::names(keys::MOCK).any(|known| known == key);
        let inner: Vec<_> = entry
            .item
            .entries()
            .iter()
            .filter(|inner| !is_result(&inner.key) && inner.item.scalar().is_none())
            .collect();
        if inner.is_empty() || inner.len() < entry.item.entries().len() {
            let results: Vec<_> = entry.item.one_or_many().iter().filter_map(|result| self.mock(result)).collect();
            if entry.item.one_or_many().is_empty() {
                self.problems.error(entry.span, "a mock needs at least one result");
            }
            mocks.insert(path, results);
        } else {
            inner.into_iter().for_each(|inner| self.mocks(inner, format!("{path}.{}", inner.key), mocks));
        }
    }

    fn mock(&mut self, item: &Item) -> Option<Mock> {
        let table = self.table(item, keys::MOCK)?;
        let (value, is_skipped) = (
            |table: &Item, key| table.get(key).map(Item::value).unwrap_or_default(),
            self.field(table, "skip", Self::boolean) == Some(true),
        );
        for key in ["output", "state"] {
            self.only_with(table, key, table.get("error").is_none() && !is_skipped, "a mock that succeeds");
        }
        let Some(error) = table.get("error") else {
            self.entries(table.get("state"));
            return Some(if is_skipped {
                Mock::Skip
            } else {
                Mock::Output { output: value(table, "output"), state: value(table, "state") }
            });
        };
        let kind = error
            .as_str()
            .or_else(|| self.table(error, keys::MOCK_ERROR).and_then(|error| self.field(error, "kind", Self::string)));
        Some(Mock::Error {
            kind: kind.unwrap_or("error").to_owned(),
            message: self.field(error, "message", Self::string).or(kind).unwrap_or("the mock failed").to_owned(),
            details: value(error, "details"),
            retryable: self.field(error, "retryable", Self::boolean).unwrap_or(true),
        })
    }

    fn timed_signal(&mut self, item: &Item) -> Option<TimedSignal> {
        let table = self.table(item, keys::SIGNAL)?;
        let (payload, at) = (
            table.get("payload").map(Item::value).unwrap_or_default(),
            self.field(table, "at", Self::duration).unwrap_or_default(),
        );
        Some(TimedSignal { name: self.required(table, "name", Self::string)?.into(), payload, at })
    }

    fn expectation(&mut self, item: &Item) -> Option<Expr> {
        let source = self.condition_source(item)?;
        let (source, tree, reads) = self.parse(source, item.span)?;
        let main = self.plan.main();
        let steps: Vec<Name> = main.group.positions.keys().cloned().collect();
        let outputs: Vec<Name> =
            main.outputs.iter().flat_map(|outputs| outputs.entries()).flatten().map(|(name, _)| name).collect();
        for read in reads.iter().filter(|read| !read.tested) {
            let (word, known): (_, Vec<&str>) = match (&*read.root, read.keys.first().and_then(Value::as_str)) {
                ("steps", Some(id)) => (id, steps.iter().map(|name| &**name).collect()),
                ("outputs", Some(name)) => (name, outputs.iter().map(|name| &**name).collect()),
                ("run", Some(field)) => (field, vec!["id", "workflow", "status", "error", "elapsed"]),
                (root, _) => (root, vec!["outputs", "steps", "run", "inputs"]),
            };
            if !known.contains(&word) {
                self.problems
                    .error(item.span, format!("there is no `{word}` to expect anything of"))
                    .hint(text::suggest(word, known));
            }
        }
        Some(Expr { source, tree, visible_steps: Some(steps.into()) })
    }
}
