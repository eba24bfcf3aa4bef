//! Removes what is old, or no longer named.

use std::time::Duration;

use super::{Database, Row, SqlStore, sql};
use crate::{Pruned, Result};

const OLD: &str = "ended = 1 AND owner IS NULL AND updated <= ?1";
const UNUSED: &str = "bundle NOT IN (SELECT DISTINCT bundle FROM runs)";

impl<D: Database> SqlStore<D> {
    pub(super) fn remove_old(&self, cutoff: u64) -> Result<Pruned> {
        self.sweep()?;
        let old = self.all(sql!(format!("SELECT number FROM runs WHERE {OLD}"), cutoff), Row::int)?;
        let (mut pruned, remove) =
            (Pruned::default(), format!("DELETE FROM runs WHERE {OLD} AND number = ?2 RETURNING number"));
        // A few at a time, so that runs that are going on can commit in between.
        for batch in old.chunks(100) {
            let batch: Vec<_> = batch.iter().map(|&number| sql!(remove.clone(), cutoff, number)).collect();
            pruned.runs += self.db.write(|db| db.run(&batch))?.iter().flatten().count();
            std::thread::sleep(Duration::from_millis(2));
        }
        let stale =
            self.db.write(|db| db.one(sql!("DELETE FROM cache WHERE created <= ?1 RETURNING created", cutoff)))?;
        // The lock holds up every start, so it is taken only if a look without it has found something.
        if !self.db.read(sql!(format!("SELECT bundle FROM bundle_blobs WHERE {UNUSED} LIMIT 1")))?.is_empty() {
            pruned.blobs = self.db.write(|db| {
                db.lock_files(true);
                db.one(sql!(format!("DELETE FROM bundle_blobs WHERE {UNUSED}")))?;
                Ok(db
                    .one(sql!(
                        "DELETE FROM blobs WHERE digest NOT IN (SELECT digest FROM bundle_blobs) RETURNING digest"
                    ))?
                    .len())
            })?;
        }
        Ok(Pruned { cache_entries: stale.len(), ..pruned })
    }
}
