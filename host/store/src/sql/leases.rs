//! Who owns which run.

use super::{Database, Held, INFO, Row, SqlStore, Statement, Transaction, info, sql};
use crate::{Claim, Due, Lease, News, Result, locked};

/// For a claim that ends with a release, and so did its owner no harm.
pub(super) const ONE_CLAIM_FEWER: &str = "CASE WHEN claims > 0 THEN claims - 1 ELSE 0 END";

/// Wrapped, or a planner would look a run up in the index of those that have an owner, which it takes to be empty.
pub(super) const OWNER: &str = "coalesce(owner, '')";

fn taking(owner: &str, which: &str) -> String {
    format!(
        "UPDATE runs SET owner = {owner}, lease = lease + 1, claims = claims + 1 WHERE {which} RETURNING {INFO}, lease, claims - 1,
         (SELECT count(*) FROM requests WHERE run = runs.number AND answer IS NULL)"
    )
}

impl<D: Database> SqlStore<D> {
    /// Runs with no owner and something to do, except those that `?1` names. Neither ids nor digests hold spaces.
    pub(super) fn claimable() -> String {
        format!("due IS NOT NULL AND owner IS NULL AND id NOT IN {0} AND bundle NOT IN {0}", D::WORDS)
    }

    /// Tells, of a run and one of these owners, whether the owner is alive and still has it.
    pub(super) fn liveness(
        &self,
        owners: &mut dyn Iterator<Item = &Option<String>>,
    ) -> Result<impl Fn(&str, &Option<String>) -> bool + use<'_, D>> {
        let others = owners.flatten().filter(|owner| !self.db.is_self(owner)).cloned().collect();
        let living = self.db.living(others)?;
        Ok(move |run: &str, owner: &Option<String>| {
            let is_held = |owner| self.db.is_self(owner) && locked(&self.held).contains_key(run);
            owner.as_deref().is_some_and(|owner| living.contains(owner) || is_held(owner))
        })
    }

    /// Writes something by which this process gains runs. They count as held before anyone can see that it has them.
    pub(super) fn gaining<T>(
        &self,
        mut work: impl FnMut(&mut dyn Transaction) -> Result<(T, Vec<(String, Held)>)>,
    ) -> Result<T> {
        let mut gained = Vec::new();
        let written = self.db.write(|db| {
            let (result, runs) = work(db)?;
            gained.extend(runs.iter().map(|(run, held)| (run.clone(), held.lease)));
            locked(&self.held).extend(runs);
            Ok(result)
        });
        written.inspect_err(|_| gained.iter().for_each(|(run, lease)| self.forget(run, *lease)))
    }

    pub(super) fn forget(&self, run: &str, lease: Lease) {
        let mut held = locked(&self.held);
        if held.get(run).is_some_and(|held| held.lease == lease) {
            held.remove(run);
        }
    }

    /// The number and the last lease of a run that has no live owner.
    pub(super) fn unowned(&self, run: &str) -> Result<Option<(u64, u64)>> {
        let read = sql!("SELECT number, lease, owner FROM runs WHERE id = ?1", run);
        let Some((number, lease, owner)) = self.first(read, |row| (row.int(), row.int(), row.optional_text()))? else {
            return Ok(None);
        };
        Ok((!self.liveness(&mut [&owner].into_iter())?(run, &owner)).then_some((number, lease)))
    }

    fn take(&self, statement: Statement<'_>) -> Result<Vec<Claim>> {
        let claim = |row: &mut Row| Claim {
            run: info(row),
            lease: Lease(row.int()),
            fruitless: row.int(),
            is_asked: row.int() > 0,
        };
        let held =
            |Claim { run, lease, .. }: &Claim| (run.id.clone(), Held { lease: *lease, recorded: run.standing.clone() });
        self.gaining(|db| {
            let claims: Vec<_> = db.run(std::slice::from_ref(&statement))?.iter_mut().flatten().map(claim).collect();
            let gained = claims.iter().map(held).collect();
            Ok((claims, gained))
        })
    }

    pub(super) fn claim_one(&self, run: &str) -> Result<Option<Claim>> {
        let Some((number, lease)) = self.unowned(run)? else { return Ok(None) };
        Ok(self.take(sql!(taking("?3", "number = ?1 AND lease = ?2"), number, lease, &*self.db.own_name()?))?.pop())
    }

    pub(super) fn claim_many(&self, due: &Due) -> Result<Vec<Claim>> {
        // Materialized, since a subquery that ran twice would lock more than `limit` rows.
        let text = format!(
            "WITH chosen AS MATERIALIZED (SELECT number FROM runs WHERE {} AND due <= ?2 ORDER BY due LIMIT ?3 {}) {}",
            Self::claimable(),
            D::SKIP_LOCKED,
            taking("?4", "number IN (SELECT number FROM chosen)")
        );
        self.take(sql!(text, &due.except.join(" "), due.by, due.limit as u64, &*self.db.own_name()?))
    }

    pub(super) fn let_go(&self, run: &str, lease: Lease) {
        let text = format!(
            "UPDATE runs SET owner = NULL, claims = {ONE_CLAIM_FEWER} WHERE id = ?1 AND lease = ?2 AND {OWNER} <> ''"
        );
        // If this fails, the next sweep of this process frees the run, or that of any other once this one has ended.
        let _ = self.db.write(|db| {
            db.announce(News::Due);
            db.one(sql!(text.clone(), run, lease.0))
        });
        // Only now, or a sweep could free the run first, and count that as a death.
        self.forget(run, lease);
    }

    pub(super) fn sweep(&self) -> Result<()> {
        let read = sql!("SELECT id, owner, number, lease FROM runs WHERE owner IS NOT NULL");
        let owned = self.all(read, |row| (row.text(), row.optional_text(), row.int(), row.int()))?;
        let is_owned = self.liveness(&mut owned.iter().map(|(_, owner, ..)| owner))?;
        let text = format!(
            "UPDATE runs SET owner = NULL WHERE number = (SELECT number FROM runs WHERE number = ?1 AND lease = ?2 AND {OWNER} <> '' {})",
            D::SKIP_LOCKED
        );
        let abandoned = owned.iter().filter(|(run, owner, ..)| !is_owned(run, owner));
        let mut free: Vec<_> = abandoned.map(|&(_, _, number, lease)| sql!(text.clone(), number, lease)).collect();
        // Its owner left before it saw a request, whose sender may not be there to see to it.
        let unheard = format!(
            "number IN (SELECT run FROM requests WHERE answer IS NULL) AND {OWNER} = '' AND coalesce(due, -1) <> created"
        );
        if !self.db.read(sql!(format!("SELECT number FROM runs WHERE {unheard}")))?.is_empty() {
            free.push(sql!(format!("UPDATE runs SET due = created WHERE {unheard}")));
        }
        if free.is_empty() {
            return Ok(());
        }
        self.db.write(|db| {
            db.announce(News::Due);
            db.run(&free).map(drop)
        })
    }
}
