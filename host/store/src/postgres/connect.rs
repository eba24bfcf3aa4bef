//! Opens connections, and brings the schema up to date.

use std::time::Duration;

use deadpool_postgres::{Connect, Manager, ManagerConfig, Pool};
use futures::future::BoxFuture;
use tokio::task::JoinHandle;
use tokio_postgres::{Client, Config, Error, GenericClient};

use super::address::Address;
use super::fault::Fault;

/// Each takes the schema from the version before it. One that has been released never changes.
pub(super) const MIGRATIONS: &[&str] = &[include_str!("1.sql")];

struct Connector(Address, Duration);

impl Connect for Connector {
    fn connect(&self, config: &Config) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), Error>> {
        let (config, Address { tls, schema, .. }, lease) = (config.clone(), &self.0, self.1.as_millis());
        // A frozen process must not keep rows locked past its lease. A plan that was made while a table was small must
        // still do when it is large. And a commit must be on disk, whatever the server's default.
        let settings = format!(
            r#"SET search_path = "{schema}"; SET idle_in_transaction_session_timeout = {lease};
            SET default_transaction_isolation = 'read committed';
            SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
            SET jit = off; SET plan_cache_mode = force_generic_plan;
            SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"#
        );
        Box::pin(async move {
            let (client, connection) = config.connect(tls.clone()).await?;
            let task = tokio::spawn(async { _ = connection.await });
            client.batch_execute(&settings).await?;
            Ok((client, task))
        })
    }
}

pub(super) fn pool(address: &Address, lease: Duration, size: usize) -> Result<Pool, Fault> {
    let manager =
        Manager::from_connect(address.config.clone(), Connector(address.clone(), lease), ManagerConfig::default());
    let pool = Pool::builder(manager).max_size(size).runtime(deadpool_postgres::Runtime::Tokio1);
    // The connection's own timeout does not cover a server that accepts it and then says nothing.
    let patience = address
        .config
        .get_connect_timeout()
        .map(|each| each.saturating_mul(1 + address.config.get_hosts().len() as u32));
    pool.create_timeout(patience).build().map_err(|error| Fault { why: error.to_string(), may_pass: false })
}

pub(super) async fn migrate(pool: &Pool, schema: &str) -> Result<(), Fault> {
    let mut pooled = pool.get().await?;
    let client: &mut Client = &mut pooled;
    if version(client, schema).await? == MIGRATIONS.len() {
        return Ok(());
    }
    let encoding: String = client.query_one("SELECT current_setting('server_encoding')", &[]).await?.try_get(0)?;
    if !["UTF8", "SQL_ASCII"].contains(&&*encoding) {
        return Err(Fault { why: format!("its encoding is {encoding}, and must be UTF8"), may_pass: false });
    }
    let transaction = client.transaction().await?;
    transaction.execute("SELECT pg_advisory_xact_lock(hashtext('wfhost format'), hashtext($1))", &[&schema]).await?;
    // `IF NOT EXISTS` would need the right to create schemas even where this one exists.
    if transaction.query("SELECT 1 FROM pg_namespace WHERE nspname = $1", &[&schema]).await?.is_empty() {
        transaction.batch_execute(&format!(r#"CREATE SCHEMA "{schema}""#)).await?;
    }
    // Another process may have been here first.
    for migration in &MIGRATIONS[version(&transaction, schema).await?..] {
        transaction.batch_execute(migration).await?;
    }
    transaction.batch_execute(&format!("UPDATE format SET version = {}", MIGRATIONS.len())).await?;
    Ok(transaction.commit().await?)
}

async fn version(db: &impl GenericClient, schema: &str) -> Result<usize, Fault> {
    let table = "SELECT 1 FROM pg_tables WHERE schemaname = $1 AND tablename = 'format'";
    if db.query(table, &[&schema]).await?.is_empty() {
        return Ok(0);
    }
    let version: i64 = db.query_one(&format!(r#"SELECT version FROM "{schema}".format"#), &[]).await?.try_get(0)?;
    let newest = MIGRATIONS.len();
    usize::try_from(version).ok().filter(|&version| version <= newest).ok_or_else(|| Fault {
        why: format!(
            "it is from a newer release of wfhost (format {version}; this one reads up to {newest}); upgrade wfhost"
        ),
        may_pass: false,
    })
}
