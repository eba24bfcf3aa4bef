//! A TOML file as a tree that knows where each of its parts was written.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Diagnostics, Name, Span, Value};

#[derive(Debug)]
pub(crate) struct Item {
    pub span: Span,
    pub data: Data,
}

#[derive(Debug)]
pub(crate) enum Data {
    Scalar(Value),
    List(Vec<Item>),
    /// In the order written.
    Table(Vec<Entry>),
}

#[derive(Debug)]
pub(crate) struct Entry {
    pub key: Name,
    pub span: Span,
    pub item: Item,
}

impl Item {
    pub fn entry(&self, key: &str) -> Option<&Entry> {
        self.entries().iter().find(|entry| &*entry.key == key)
    }

    pub fn get(&self, key: &str) -> Option<&Item> {
        self.entry(key).map(|entry| &entry.item)
    }

    pub fn entries(&self) -> &[Entry] {
        if let Data::Table(entries) = &self.data { entries } else { &[] }
    }

    pub fn is_table(&self) -> bool {
        matches!(self.data, Data::Table(_))
    }

    pub fn scalar(&self) -> Option<&Value> {
        if let Data::Scalar(value) = &self.data { Some(value) } else { None }
    }

    pub fn as_str(&self) -> Option<&str> {
        self.scalar()?.as_str()
    }

    /// A list's items; anything else counts as a list of one.
    pub fn one_or_many(&self) -> &[Item] {
        if let Data::List(items) = &self.data { items } else { std::slice::from_ref(self) }
    }

    pub fn kind(&self) -> &'static str {
        match &self.data {
            Data::Scalar(value) => value.kind(),
            Data::List(_) => "a list",
            Data::Table(_) => "a table",
        }
    }

    pub fn value(&self) -> Value {
        match &self.data {
            Data::Scalar(value) => value.clone(),
            Data::List(items) => items.iter().map(Item::value).collect(),
            Data::Table(entries) => Value::map(entries.iter().map(|entry| (entry.key.clone(), entry.item.value()))),
        }
    }
}

/// Parses the source that `file` points into.
pub(crate) fn parse(text: &str, file: Span, problems: &mut Diagnostics) -> Option<Item> {
    let (table, errors) = DeTable::parse_recoverable(text);
    if errors.is_empty() {
        return Some(Item { span: file.with(0..0), data: Data::Table(entries(table.into_inner(), file, problems)) });
    }
    // One slip makes the parser stumble several times on its line, and a file in another format does so on every line.
    let mut places: Vec<_> = errors.iter().map(|error| (error.span().unwrap_or_default(), error.message())).collect();
    places.sort_by_key(|(range, _)| range.start);
    let mut reported_to = 0;
    for (range, message) in places.into_iter().take(1000) {
        let start = text.floor_char_boundary(range.start);
        if start < reported_to {
            continue;
        }
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let line = &text[text[..start].rfind('\n').map_or(0, |at| at + 1)..line_end];
        let problem = problems.error(file.with(range), format!("this is not valid TOML: {message}"));
        problem.hint = other_format(text).or_else(|| line_hint(line, message)).map(str::to_owned);
        reported_to = if other_format(text).is_some() { usize::MAX } else { line_end + 1 };
    }
    None
}

fn other_format(text: &str) -> Option<&'static str> {
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'))?;
    if first.starts_with('{') {
        return Some("this looks like JSON; in TOML, write `[table]` and `key = value`");
    }
    let yaml = first == "---" || first.split_once(':').is_some_and(|(key, _)| !key.contains(['=', '[', '"']));
    yaml.then_some("this looks like YAML; in TOML, write `[table]` and `key = value`")
}

fn line_hint(line: &str, message: &str) -> Option<&'static str> {
    if let Some(hint) = crate::text::stray_characters(line) {
        Some(hint)
    } else if message.contains("escape") || message.contains("unicode") {
        Some("a backslash inside \"…\" starts an escape; use '…' or double the backslash")
    } else if line.contains("${") && !line.contains(['"', '\'']) {
        Some("an expression goes in a string: \"${…}\"")
    } else {
        None
    }
}

fn entries(table: DeTable<'_>, file: Span, problems: &mut Diagnostics) -> Vec<Entry> {
    let entry = |(key, value): (Spanned<std::borrow::Cow<'_, str>>, _)| Entry {
        span: file.with(key.span()),
        key: key.get_ref().as_ref().into(),
        item: item(value, file, problems),
    };
    let mut entries: Vec<_> = table.into_iter().map(entry).collect();
    entries.sort_by_key(|entry| entry.span);
    entries
}

fn item(value: Spanned<DeValue<'_>>, file: Span, problems: &mut Diagnostics) -> Item {
    let span = file.with(value.span());
    let scalar = match value.into_inner() {
        DeValue::Table(table) => return Item { span, data: Data::Table(entries(table, file, problems)) },
        DeValue::Array(items) => {
            return Item { span, data: Data::List(items.into_iter().map(|one| item(one, file, problems)).collect()) };
        }
        DeValue::String(text) => Some(text.as_ref().into()),
        DeValue::Boolean(value) => Some(value.into()),
        DeValue::Datetime(time) => Some(time.to_string().into()),
        DeValue::Float(n) => n.as_str().parse().ok().filter(|n: &f64| n.is_finite()).map(Value::Float),
        DeValue::Integer(n) => (i64::from_str_radix(n.as_str(), n.radix()).map(Value::Int))
            .or_else(|_| u64::from_str_radix(n.as_str(), n.radix()).map(Value::UInt))
            .ok(),
    };
    if scalar.is_none() {
        problems.error(span, "this number is not one that JSON and 64 bits can hold");
    }
    Item { span, data: Data::Scalar(scalar.unwrap_or(Value::Int(1))) }
}
