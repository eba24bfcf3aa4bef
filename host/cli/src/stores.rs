//! `--store`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use etcetera::BaseStrategy;
use wfhost_runtime::store::{PostgresStore, SqliteStore};
use wfhost_runtime::{Builder, Error};

use crate::display;
use crate::session::Options;

pub const USUAL_LEASE: Duration = Duration::from_secs(30);

/// Anything that is meant to name a server, and not a file.
fn url(store: &Path) -> Option<&str> {
    let is_for_libpq =
        |store: &str| ["postgres:", "host=", "dbname=", "user="].iter().any(|start| store.starts_with(start));
    store.to_str().filter(|store| store.contains("://") || is_for_libpq(store))
}

fn usual_path() -> Result<PathBuf> {
    let folders = etcetera::choose_base_strategy().context("there is no home folder to keep runs in; pass --store")?;
    Ok(folders.data_dir().join("wfhost/runs.db"))
}

impl Options {
    pub fn with_store(&self, builder: Builder, lease: Duration) -> Result<Builder> {
        let store = self.store.clone().filter(|store| !store.as_os_str().is_empty()).map_or_else(usual_path, Ok)?;
        Ok(match url(&store) {
            None if store == Path::new("memory") => builder,
            None => builder.store(SqliteStore::open(store).map_err(Error::Store)?),
            Some(url) if url.starts_with("postgres://") || url.starts_with("postgresql://") => {
                builder.store(PostgresStore::connect(url, lease).map_err(Error::Store)?)
            }
            // Not shown, since it may hold a password.
            Some(_) => bail!("the store must be the path of a SQLite file, a postgres:// URL, or `memory`"),
        })
    }

    /// How a command that is printed for the user names this store; `None` if it ends with this process.
    pub fn store_argument(&self) -> Option<String> {
        if let Some(address) = &self.temporal {
            return Some(format!(" --temporal {}", display::for_shell(address)));
        }
        match &self.store {
            Some(store) if store == "memory" => None,
            Some(store) if std::env::var_os("WFHOST_STORE").is_none_or(|set| set != store.as_os_str()) => {
                let may_hold_password = url(store).is_some_and(|url| {
                    url.contains("password")
                        || url.rsplit_once('@').is_some_and(|(login, _)| login.matches(':').count() > 1)
                });
                let shown = if may_hold_password { "URL".into() } else { display::for_shell(&store.to_string_lossy()) };
                Some(format!(" --store {shown}"))
            }
            _ => Some(String::new()),
        }
    }
}
