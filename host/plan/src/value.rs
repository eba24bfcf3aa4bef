//! JSON values that are cheap to clone, so that branches, items and events can share them.

use std::fmt;
use std::sync::Arc;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::limits;

/// A step id, a state key or a map key.
pub type Name = Arc<str>;

/// A JSON value.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    /// Only integers above `i64::MAX`.
    UInt(u64),
    Float(f64),
    Text(Arc<str>),
    List(Arc<[Value]>),
    Map(Map),
    /// A duration, timestamp or the like. It lives only while an expression is evaluated.
    #[doc(hidden)]
    Cel(Arc<cel::Value>),
}

/// Entries in key order. A slice is a tenth of a B-tree's size for the small maps that steps return.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map(Arc<[(Name, Value)]>);

impl Map {
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.binary_search_by(|(name, _)| (**name).cmp(key)).ok().map(|at| &self.0[at].1)
    }

    pub fn entries(&self) -> &[(Name, Value)] {
        &self.0
    }
}

impl<K: Into<Name>> FromIterator<(K, Value)> for Map {
    /// Of two entries with one key, the later wins.
    fn from_iter<I: IntoIterator<Item = (K, Value)>>(entries: I) -> Self {
        let mut entries: Vec<(Name, Value)> = entries.into_iter().map(|(key, value)| (key.into(), value)).collect();
        if !entries.is_sorted_by(|a, b| a.0 < b.0) {
            entries.reverse();
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            entries.dedup_by(|a, b| a.0 == b.0);
        }
        Self(entries.into())
    }
}

/// A value is past the size or depth that the language allows.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TooBig {
    #[error("is larger than the limit of {}", crate::Size(*.0 as u64))]
    Bytes(usize),
    #[error("is nested deeper than the limit of {} levels", limits::VALUE_DEPTH)]
    Depth,
}

impl Value {
    pub fn map<K: Into<Name>>(entries: impl IntoIterator<Item = (K, Value)>) -> Self {
        Self::Map(entries.into_iter().collect())
    }

    pub fn from_json(text: &str) -> Result<Self, serde_json::Error> {
        serde_json::from_str(text)
    }

    /// The JSON form of anything that has one.
    pub fn of(value: &impl Serialize) -> Result<Self, serde_json::Error> {
        serde_json::from_value(serde_json::to_value(value)?)
    }

    /// Reads it as a type of the caller's.
    pub fn parse<T: de::DeserializeOwned>(&self) -> Result<T, serde_json::Error> {
        serde_json::from_value(serde_json::to_value(self)?)
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        if let Self::Map(map) = self { map.get(key) } else { None }
    }

    /// The entries of a map; of any other value, none.
    pub fn entries(&self) -> &[(Name, Value)] {
        if let Self::Map(map) = self { map.entries() } else { &[] }
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// A string as it is, and anything else as JSON.
    pub fn to_text(&self) -> String {
        self.as_str().map_or_else(|| self.to_string(), str::to_owned)
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn integer(&self) -> Option<i128> {
        match *self {
            Self::Int(n) => Some(n.into()),
            Self::UInt(n) => Some(n.into()),
            _ => None,
        }
    }

    pub(crate) fn number(&self) -> Option<f64> {
        if let Self::Float(n) = *self { Some(n) } else { self.integer().map(|n| n as f64) }
    }

    /// The type as a message would name it: "an integer".
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a boolean",
            Self::Int(_) | Self::UInt(_) => "an integer",
            Self::Float(_) => "a number",
            Self::Text(_) => "a string",
            Self::List(_) => "a list",
            Self::Map(_) => "a map",
            Self::Cel(_) => "a value that JSON does not have",
        }
    }

    /// Holds the value against the limits for an input, an output or a signal, and gives its size.
    pub fn check(&self) -> Result<usize, TooBig> {
        self.measure(limits::VALUE_BYTES, limits::VALUE_DEPTH)
    }

    /// About the length of its JSON. Stops at `bytes`, since shared parts can make a small value print as a huge one.
    pub fn measure(&self, bytes: usize, depth: usize) -> Result<usize, TooBig> {
        let mut total = 0;
        self.add_size(&mut total, bytes, depth)?;
        Ok(total)
    }

    fn add_size(&self, total: &mut usize, bytes: usize, depth: usize) -> Result<(), TooBig> {
        match self {
            Self::Int(n) => *total += n.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1,
            Self::Text(text) => *total += text.len() + 2,
            Self::List(items) => {
                let depth = depth.checked_sub(1).ok_or(TooBig::Depth)?;
                *total += items.len() + 1;
                items.iter().try_for_each(|item| item.add_size(total, bytes, depth))?;
            }
            Self::Map(map) => {
                let depth = depth.checked_sub(1).ok_or(TooBig::Depth)?;
                *total += 1;
                for (key, value) in map.entries() {
                    *total += key.len() + 4;
                    value.add_size(total, bytes, depth)?;
                }
            }
            Self::Cel(other) => *total += if let cel::Value::Bytes(data) = &**other { data.len() } else { 8 },
            _ => *total += 4,
        }
        if *total > bytes { Err(TooBig::Bytes(bytes)) } else { Ok(()) }
    }

    /// Its JSON, cut to fit a message.
    pub fn brief(&self) -> String {
        if self.measure(1 << 16, limits::VALUE_DEPTH).is_err() {
            return self.kind().to_owned();
        }
        let json = self.to_string();
        json.char_indices().nth(60).map_or_else(|| json.clone(), |(end, _)| format!("{}…", &json[..end]))
    }
}

/// Numbers are equal by value, as in CEL: `1 == 1.0`.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Text(a), Self::Text(b)) => Arc::ptr_eq(a, b) || a == b,
            (Self::List(a), Self::List(b)) => Arc::ptr_eq(a, b) || a == b,
            (Self::Map(a), Self::Map(b)) => Arc::ptr_eq(&a.0, &b.0) || a == b,
            (Self::Cel(a), Self::Cel(b)) => a == b,
            _ => match (self.integer(), other.integer()) {
                (Some(a), Some(b)) => a == b,
                _ => self.number().is_some_and(|a| Some(a) == other.number()),
            },
        }
    }
}

/// Compact JSON.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).unwrap_or_default())
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Bool(value)
    }
}

impl From<u64> for Value {
    fn from(n: u64) -> Self {
        i64::try_from(n).map_or(Self::UInt(n), Self::Int)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl FromIterator<Value> for Value {
    fn from_iter<I: IntoIterator<Item = Value>>(items: I) -> Self {
        Self::List(items.into_iter().collect())
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => to.serialize_unit(),
            Self::Bool(value) => to.serialize_bool(*value),
            Self::Int(n) => to.serialize_i64(*n),
            Self::UInt(n) => to.serialize_u64(*n),
            Self::Float(n) => to.serialize_f64(*n),
            Self::Text(text) => to.serialize_str(text),
            Self::List(items) => to.collect_seq(items.iter()),
            Self::Map(map) => to.collect_map(map.entries().iter().map(|(key, value)| (key, value))),
            Self::Cel(other) => crate::expr::library::as_json(other).unwrap_or_default().serialize(to),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E: de::Error>(self, n: i64) -> Result<Value, E> {
        Ok(Value::Int(n))
    }

    fn visit_u64<E: de::Error>(self, n: u64) -> Result<Value, E> {
        Ok(n.into())
    }

    fn visit_f64<E: de::Error>(self, n: f64) -> Result<Value, E> {
        Ok(Value::Float(n))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element::<Value>().transpose()).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let entries = std::iter::from_fn(|| entries.next_entry::<Name, Value>().transpose());
        entries.collect::<Result<_, _>>().map(Value::Map)
    }
}
