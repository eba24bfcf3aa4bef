//! Reads templates and conditions, and notes what each uses.

use std::sync::Arc;

use super::Reader;
use super::document::{Data, Item};
use super::names::{Place, Stage};
use crate::check::Use;
use crate::expr::reads::{self, Read};
use crate::expr::{self, Part, Piece};
use crate::{Expr, Span, Template, Value, text};

/// An expression's text, its tree, and what it reads.
pub(super) type Parsed = (Arc<str>, Arc<expr::Node>, Arc<[Read]>);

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
}
