//! Typed values out of a document. Each reader reports what is wrong and lets the reading go on.

use std::str::FromStr;
use std::time::Duration;

use super::Reader;
use super::document::{Entry, Item};
use super::keys::{self, ELSEWHERE, Keys};
use crate::{Kinds, Name, Span, Value, parse_duration, text};

const HOST_KINDS: [&str; 14] = [
    "timeout",
    "out-of-fuel",
    "out-of-memory",
    "trap",
    "exit",
    "limit",
    "denied",
    "invalid-input",
    "invalid-output",
    "expression",
    "conflict",
    "loop-limit",
    "circuit-open",
    "bulkhead-full",
];

impl Reader<'_> {
    pub(super) fn expected<T>(&mut self, item: &Item, wanted: &str) -> Option<T> {
        self.problems.error(item.span, format!("expected {wanted}, but this is {}", item.kind()));
        None
    }

    pub(super) fn report<T>(&mut self, span: Span, result: Result<T, String>) -> Option<T> {
        result.map_err(|why| self.problems.error(span, why)).ok()
    }

    /// A table with any keys.
    pub(super) fn entries<'i>(&mut self, item: Option<&'i Item>) -> &'i [Entry] {
        let Some(item) = item else { return &[] };
        if !item.is_table() {
            self.expected::<()>(item, "a table");
        }
        item.entries()
    }

    /// A table with only the keys listed.
    pub(super) fn table<'i>(&mut self, item: &'i Item, keys: Keys) -> Option<&'i Item> {
        let known = || keys::names(keys);
        for Entry { key, span, .. } in self.entries(Some(item)) {
            if !known().any(|known| known == &**key) {
                let renamed =
                    ELSEWHERE.iter().find(|(theirs, ours)| *theirs == &**key && known().any(|known| known == *ours));
                let hint = match renamed.map(|(_, ours)| *ours).or_else(|| text::nearest(key, known())) {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => format!("the keys here are: {}", known().collect::<Vec<_>>().join(", ")),
                };
                self.problems.error(*span, format!("unknown key `{key}`")).hint(hint);
            }
        }
        item.is_table().then_some(item)
    }

    /// Reads the value at `key`, if the table has one.
    pub(super) fn field<'i, T>(
        &mut self,
        table: &'i Item,
        key: &str,
        read: impl FnOnce(&mut Self, &'i Item) -> Option<T>,
    ) -> Option<T> {
        read(self, table.get(key)?)
    }

    pub(super) fn required<'i, T>(
        &mut self,
        table: &'i Item,
        key: &str,
        read: impl FnOnce(&mut Self, &'i Item) -> Option<T>,
    ) -> Option<T> {
        if table.get(key).is_none() {
            self.problems.error(table.span, format!("`{key}` is missing"));
        }
        self.field(table, key, read)
    }

    pub(super) fn string<'i>(&mut self, item: &'i Item) -> Option<&'i str> {
        item.as_str().or_else(|| self.expected(item, "a string"))
    }

    pub(super) fn boolean(&mut self, item: &Item) -> Option<bool> {
        if let Some(Value::Bool(value)) = item.scalar() { Some(*value) } else { self.expected(item, "true or false") }
    }

    pub(super) fn at_least(&mut self, item: &Item, least: u32) -> Option<u32> {
        let Some(n) = item.scalar().and_then(Value::integer) else { return self.expected(item, "a whole number") };
        let count = u32::try_from(n).ok().filter(|&count| count >= least);
        self.report(
            item.span,
            count.ok_or_else(|| format!("expected a whole number from {least} to {}, but this is {n}", u32::MAX)),
        )
    }

    pub(super) fn positive(&mut self, item: &Item) -> Option<u32> {
        self.at_least(item, 1)
    }

    pub(super) fn duration(&mut self, item: &Item) -> Option<Duration> {
        if let Some(number) = item.scalar().filter(|value| value.number().is_some()) {
            self.problems.error(item.span, "a duration needs a unit").hint(format!("write \"{number}s\" for seconds"));
            return None;
        }
        let text = self.string(item)?;
        self.report(item.span, parse_duration(text))
    }

    /// Fuel, a size, a rate or an origin.
    pub(super) fn parsed<T: FromStr<Err = String>>(&mut self, item: &Item) -> Option<T> {
        let parsed = match item.scalar() {
            Some(Value::Text(text)) => text.parse(),
            Some(number) if number.number().is_some() => number.to_string().parse(),
            _ => return self.expected(item, "a string"),
        };
        self.report(item.span, parsed)
    }

    pub(super) fn one_of<T: Copy>(&mut self, item: &Item, choices: &[(&str, T)]) -> Option<T> {
        let word = self.string(item)?;
        let found = choices.iter().find(|(name, _)| *name == word).map(|(_, choice)| *choice);
        if found.is_none() {
            let hint = text::suggest(word, choices.iter().map(|(name, _)| *name));
            self.problems.error(item.span, format!("`{word}` is not allowed here")).hint(hint);
        }
        found
    }

    pub(super) fn spanned_names(&mut self, item: &Item) -> Vec<(Name, Span)> {
        item.one_or_many().iter().filter_map(|one| Some((self.string(one)?.into(), one.span))).collect()
    }

    pub(super) fn names(&mut self, item: &Item) -> Option<Vec<Name>> {
        Some(self.spanned_names(item).into_iter().map(|(name, _)| name).collect())
    }

    pub(super) fn kinds(&mut self, item: &Item) -> Option<Kinds> {
        let kinds = self.spanned_names(item);
        for (kind, span) in kinds.iter().filter(|(kind, _)| kind.len() > 5 && !HOST_KINDS.contains(&&**kind)) {
            if let Some(near) =
                HOST_KINDS.iter().find(|known| strsim::osa_distance(&kind.to_lowercase().replace('_', "-"), known) <= 1)
            {
                self.problems
                    .warning(*span, format!("`{kind}` is not an error kind of the host"))
                    .hint(format!("did you mean `{near}`?"));
            }
        }
        Some(Kinds::Only(kinds.into_iter().map(|(kind, _)| kind).collect()))
    }

    pub(super) fn fail_fast(&mut self, item: &Item) -> Option<Kinds> {
        if let Some(Value::Bool(on)) = item.scalar() { on.then_some(Kinds::Any) } else { self.kinds(item) }
    }

    /// Reports `key` if the table has it although it lacks what `key` goes with.
    pub(super) fn only_with(&mut self, table: &Item, key: &str, present: bool, what: &str) {
        if let Some(entry) = table.entry(key).filter(|_| !present) {
            self.problems.error(entry.span, format!("`{key}` goes only with {what}"));
        }
    }

    pub(super) fn check_id(&mut self, entry: &Entry, what: &str) {
        let allowed = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
        if entry.key.is_empty() || !entry.key.chars().all(allowed) {
            let problem = self.problems.error(entry.span, format!("`{}` cannot be the name of {what}", entry.key));
            problem.hint("use only letters, digits, `_` and `-`");
        }
    }
}
