//! Values with `${…}` in their strings.

use std::ops::Range;

use super::{EvalError, Expr, Scope};
use crate::{Name, SecretId, TooBig, Value, limits};

#[derive(Clone, Debug)]
pub enum Template {
    Literal(Value),
    /// A string that is one `${…}`, and so keeps its value's type.
    Expr(Expr),
    Text(Vec<Part>),
    List(Vec<Template>),
    Map(Vec<(Name, Template)>),
}

#[derive(Clone, Debug)]
pub enum Part {
    Text(String),
    Expr(Expr),
    Secret(SecretId),
}

impl Template {
    /// The value, held to the limits of an input or output.
    pub fn eval(&self, scope: &dyn Scope) -> Result<Value, EvalError> {
        let value = self.eval_within(scope, limits::VALUE_BYTES)?;
        value.check()?;
        Ok(value)
    }

    /// The value, with no string longer than `bytes` built on the way.
    pub fn eval_within(&self, scope: &dyn Scope, bytes: usize) -> Result<Value, EvalError> {
        match self {
            Self::Literal(value) => Ok(value.clone()),
            Self::Expr(expr) => expr.eval(scope),
            Self::List(items) => items.iter().map(|item| item.eval_within(scope, bytes)).collect(),
            Self::Map(entries) => {
                let entries = entries.iter().map(|(key, value)| Ok((key.clone(), value.eval_within(scope, bytes)?)));
                entries.collect::<Result<_, _>>().map(Value::Map)
            }
            Self::Text(parts) => {
                let mut text = String::new();
                for part in parts {
                    match part {
                        Part::Text(plain) => text.push_str(plain),
                        Part::Secret(secret) => text.push_str(&scope.placeholder(*secret)),
                        Part::Expr(expr) => match expr.eval(scope)? {
                            Value::Text(inner) => text.push_str(&inner),
                            other => text.push_str(&other.to_string()),
                        },
                    }
                    if text.len() > bytes {
                        return Err(TooBig::Bytes(bytes).into());
                    }
                }
                Ok(text.into())
            }
        }
    }

    pub fn literal(&self) -> Option<&Value> {
        if let Self::Literal(value) = self { Some(value) } else { None }
    }

    /// The expression that a string begins with.
    pub fn leading(&self) -> Option<&Expr> {
        match self {
            Self::Expr(expr) => Some(expr),
            Self::Text(parts) => {
                if let Part::Expr(expr) = parts.first()? {
                    Some(expr)
                } else {
                    None
                }
            }
            _ => None,
        }
    }

    /// The entries of a table, whether or not it holds expressions.
    pub fn entries(&self) -> Option<Vec<(Name, Template)>> {
        match self {
            Self::Map(entries) => Some(entries.clone()),
            Self::Literal(Value::Map(map)) => {
                Some(map.entries().iter().map(|(key, value)| (key.clone(), Self::Literal(value.clone()))).collect())
            }
            _ => None,
        }
    }

    /// A string as it was written; anything else as JSON.
    pub fn written(&self) -> String {
        let part = |part: &Part| match part {
            Part::Text(text) => text.clone(),
            Part::Expr(expr) => format!("${{{}}}", expr.source),
            Part::Secret(_) => "${secret}".to_owned(),
        };
        match self {
            Self::Literal(Value::Text(text)) => text.to_string(),
            Self::Literal(value) => value.to_string(),
            Self::Expr(expr) => part(&Part::Expr(expr.clone())),
            Self::Text(parts) => parts.iter().map(part).collect(),
            Self::List(items) => format!("[{}]", items.iter().map(Self::written).collect::<Vec<_>>().join(", ")),
            Self::Map(_) => "{…}".to_owned(),
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Piece {
    Text(String),
    /// Where the CEL between `${` and `}` lies.
    Code(Range<usize>),
}

/// Splits a string at its `${…}`. The error is the offset of one that never closes.
pub(crate) fn scan(text: &str) -> Result<Vec<Piece>, usize> {
    let (mut pieces, mut plain, mut at) = (Vec::new(), String::new(), 0);
    while let Some(found) = text[at..].find("${").map(|found| at + found) {
        if text[at..found].ends_with('$') {
            plain.push_str(&text[at..found]);
            plain.push('{');
            at = found + 2;
            continue;
        }
        plain.push_str(&text[at..found]);
        pieces.extend((!plain.is_empty()).then(|| Piece::Text(std::mem::take(&mut plain))));
        let end = closing_brace(text.as_bytes(), found + 2).ok_or(found)?;
        pieces.push(Piece::Code(found + 2..end));
        at = end + 1;
    }
    plain.push_str(&text[at..]);
    pieces.extend((!plain.is_empty()).then_some(Piece::Text(plain)));
    Ok(pieces)
}

fn closing_brace(bytes: &[u8], mut at: usize) -> Option<usize> {
    let mut depth = 0usize;
    loop {
        match *bytes.get(at)? {
            b'}' if depth == 0 => return Some(at),
            b'}' => depth -= 1,
            b'{' => depth += 1,
            quote @ (b'"' | b'\'') => {
                let raw = matches!(bytes[..at], [.., b'r' | b'R'] | [.., b'r' | b'R', b'b' | b'B']);
                let triple = [quote; 3];
                let fence = if bytes[at..].starts_with(&triple) { &triple[..] } else { &triple[..1] };
                at += fence.len();
                while !bytes.get(at..)?.starts_with(fence) {
                    at += if *bytes.get(at)? == b'\\' && !raw { 2 } else { 1 };
                }
                at += fence.len() - 1;
            }
            _ => {}
        }
        at += 1;
    }
}
