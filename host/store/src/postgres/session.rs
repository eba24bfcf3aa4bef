//! Statements on one connection. A round of them is sent without waiting for any answer.

use std::borrow::Cow;

use deadpool_postgres::Object;
use futures::future::{try_join, try_join_all};
use tokio_postgres::types::{ToSql, Type};

use super::fault::Fault;
use super::{Postgres, news};
use crate::sql::{Cell, Param, Row, Statement, Transaction};
use crate::{News, Result};

pub(super) struct Session<'a> {
    db: &'a Postgres,
    /// Taken when the session ends well. Otherwise it may be inside a transaction, and is closed.
    client: Option<Object>,
    /// To run before the next round.
    prelude: String,
    news: Vec<News>,
    /// Why a round failed.
    pub fault: Option<Fault>,
}

impl<'a> Session<'a> {
    pub fn new(db: &'a Postgres, client: Object, is_transaction: bool) -> Self {
        let prelude = if is_transaction { "BEGIN;".into() } else { String::new() };
        Self { db, client: Some(client), prelude, news: Vec::new(), fault: None }
    }

    pub async fn round(&mut self, statements: &[Statement<'_>]) -> Result<Vec<Vec<Row>>, Fault> {
        let (Some(client), false) = (&self.client, statements.is_empty()) else { return Ok(Vec::new()) };
        let mut prepared = Vec::new();
        for Statement { text, params } in statements {
            let (types, values): (Vec<_>, Vec<_>) = params.iter().map(typed).unzip();
            prepared.push((client.prepare_typed_cached(&text.replace('?', "$"), &types).await?, values));
        }
        let prelude = std::mem::take(&mut self.prelude);
        let prelude = async { if prelude.is_empty() { Ok(()) } else { client.batch_execute(&prelude).await } };
        let queries = prepared.iter().map(|(statement, values)| async move {
            let values: Vec<_> = values.iter().map(|value| &**value).collect();
            client.query(statement, &values).await?.iter().map(row).collect()
        });
        // Each is sent when it is first polled, which is in this order.
        Ok(try_join(prelude, try_join_all(queries)).await?.1)
    }

    pub async fn commit(self) -> Result<(), Fault> {
        let notifications: String =
            self.news.iter().map(|&news| news::notification(&self.db.address.schema, news)).collect();
        if let Some(client) = &self.client {
            client.batch_execute(&format!("{}{notifications}COMMIT", self.prelude)).await?;
        }
        self.finish();
        Ok(())
    }

    pub fn finish(mut self) {
        self.client = None;
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        drop(self.client.take().map(Object::take));
    }
}

impl Transaction for Session<'_> {
    fn run(&mut self, statements: &[Statement<'_>]) -> Result<Vec<Vec<Row>>> {
        let db = self.db;
        db.wait(self.round(statements)).map_err(|fault| db.unusable(self.fault.insert(fault)))
    }

    fn lock_files(&mut self, alone: bool) {
        let (mode, schema) = (if alone { "" } else { "_shared" }, &self.db.address.schema);
        self.prelude += &format!("SELECT pg_advisory_xact_lock{mode}(hashtext('wfhost files'), hashtext('{schema}'));");
    }

    fn announce(&mut self, news: News) {
        self.news.extend((!self.news.contains(&news)).then_some(news));
    }
}

fn typed<'a>(param: &Param<'a>) -> (Type, Box<dyn ToSql + Sync + 'a>) {
    // PostgreSQL has no NUL in text, and one run's odd name must not fail the commit that it shares with others.
    let storable =
        |text: &'a str| if text.contains('\0') { text.replace('\0', "\u{FFFD}").into() } else { Cow::from(text) };
    match *param {
        Param::Int(number) => (Type::INT8, Box::new(number)),
        Param::Text(text) => (Type::TEXT, Box::new(text.map(storable))),
        Param::Bytes(bytes) => (Type::BYTEA, Box::new(bytes)),
    }
}

fn row(row: &tokio_postgres::Row) -> Result<Row, tokio_postgres::Error> {
    let cell = |(at, column): (usize, &tokio_postgres::Column)| {
        let cell = match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<_>>(at)?.map(Cell::Int),
            Type::BYTEA => row.try_get::<_, Option<_>>(at)?.map(Cell::Bytes),
            _ => row.try_get::<_, Option<_>>(at)?.map(Cell::Text),
        };
        Ok(cell.unwrap_or(Cell::Null))
    };
    row.columns().iter().enumerate().map(cell).collect::<Result<Vec<_>, _>>().map(|cells| Row(cells.into_iter()))
}
