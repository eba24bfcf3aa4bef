//! What a database must do to be a store. Statements are in the SQL that both have, with `?1` for a parameter.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::{Listener, News, Result, StoreError};

pub trait Database: Send + Sync {
    /// Ends a `SELECT` of rows to claim.
    const SKIP_LOCKED: &str;
    /// A subquery that gives the words of `?1`, which has spaces between them.
    const WORDS: &str;
    /// Tests for the status `?`, in a way that has the index of statuses used.
    const HAS_STATUS: &str;

    fn read(&self, statement: Statement<'_>) -> Result<Vec<Row>>;

    /// Does `work` in a transaction. If `work` fails, it may be called again in a new one.
    fn write<T>(&self, work: impl FnMut(&mut dyn Transaction) -> Result<T>) -> Result<T>;

    /// The name that this process owns runs under from now on.
    fn own_name(&self) -> Result<Arc<str>>;

    fn is_self(&self, owner: &str) -> bool;

    /// Those of these other processes that may still write.
    fn living(&self, owners: BTreeSet<String>) -> Result<BTreeSet<String>>;

    fn listen(&self, hear: Listener) -> Duration;

    /// `what` goes on from "the store".
    fn fault(&self, what: &str) -> StoreError;
}

pub trait Transaction {
    /// Runs the statements in order. Across a network, they travel together.
    fn run(&mut self, statements: &[Statement<'_>]) -> Result<Vec<Vec<Row>>>;

    fn one(&mut self, statement: Statement<'_>) -> Result<Vec<Row>> {
        Ok(self.run(&[statement])?.pop().unwrap_or_default())
    }

    /// Keeps pruning, which needs the files `alone`, apart from the commits that name files.
    fn lock_files(&mut self, _alone: bool) {}

    /// Tells the listeners, if the transaction commits.
    fn announce(&mut self, _news: News) {}
}

pub struct Statement<'a> {
    pub text: Cow<'static, str>,
    pub params: Vec<Param<'a>>,
}

macro_rules! sql {
    ($text:expr $(, $param:expr)* $(,)?) => {
        $crate::sql::Statement { text: $text.into(), params: vec![$($param.into()),*] }
    };
}
pub(crate) use sql;

#[derive(Clone, Copy)]
pub enum Param<'a> {
    Int(Option<i64>),
    Text(Option<&'a str>),
    Bytes(&'a [u8]),
}

macro_rules! params {
    ($($value:ident: $kind:ty => $param:expr;)*) => {$(
        impl<'a> From<$kind> for Param<'a> {
            fn from($value: $kind) -> Self {
                $param
            }
        }
    )*};
}
params! {
    number: Option<u64> => Self::Int(number.map(|number| i64::try_from(number).unwrap_or(i64::MAX)));
    number: u64 => Some(number).into();
    flag: bool => u64::from(flag).into();
    text: Option<&'a str> => Self::Text(text);
    text: &'a str => Self::Text(Some(text));
    text: &'a String => Self::Text(Some(text));
    bytes: &'a [u8] => Self::Bytes(bytes);
    bytes: &'a Vec<u8> => Self::Bytes(bytes);
}

pub enum Cell {
    Null,
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
}

/// Its cells are taken one after the other.
pub struct Row(pub std::vec::IntoIter<Cell>);

impl Row {
    pub fn optional_int(&mut self) -> Option<u64> {
        if let Cell::Int(number) = self.0.next()? { Some(number.unsigned_abs()) } else { None }
    }

    pub fn optional_text(&mut self) -> Option<String> {
        if let Cell::Text(text) = self.0.next()? { Some(text) } else { None }
    }

    pub fn optional_bytes(&mut self) -> Option<Vec<u8>> {
        if let Cell::Bytes(bytes) = self.0.next()? { Some(bytes) } else { None }
    }

    pub fn int(&mut self) -> u64 {
        self.optional_int().unwrap_or_default()
    }

    pub fn text(&mut self) -> String {
        self.optional_text().unwrap_or_default()
    }

    pub fn bytes(&mut self) -> Vec<u8> {
        self.optional_bytes().unwrap_or_default()
    }
}
