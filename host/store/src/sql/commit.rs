//! Writes a batch of changes in three rounds, however many there are: checks their files, passes the fence, adds the rest.

use std::collections::{BTreeMap, BTreeSet};

use super::leases::{ONE_CLAIM_FEWER, OWNER};
use super::{Database, Held, Row, SqlStore, Statement, Transaction, sql};
use crate::{Append, Change, News, Result, RunFiles, StoreError, locked};

impl<D: Database> SqlStore<D> {
    pub(super) fn write_changes(&self, changes: &[Change]) -> Result<Vec<Result<()>>> {
        let appends: Vec<_> = changes
            .iter()
            .filter_map(|change| if let Change::Append(append) = change { Some(append) } else { None })
            .collect();
        // A process that only queues runs needs no name.
        let owner = appends.iter().any(|append| append.after > 0 || !append.release).then(|| self.db.own_name());
        let owner = owner.transpose()?.unwrap_or_default();
        let results = self.gaining(|db| {
            let mut rest: Vec<_> = changes.iter().filter_map(upsert).collect();
            let results = self.append_all(db, &appends, &owner, &mut rest)?;
            db.run(&rest)?;
            let created =
                appends.iter().zip(&results).filter(|(new, done)| done.is_ok() && new.after == 0 && !new.release);
            let gained =
                created.map(|(new, _)| (new.run.clone(), Held { lease: new.lease, recorded: new.standing.clone() }));
            let gained = gained.collect();
            Ok((results, gained))
        })?;
        for (append, _) in appends.iter().zip(&results).filter(|(_, result)| result.is_ok()) {
            if append.release {
                self.forget(&append.run, append.lease);
            } else if let Some(held) = locked(&self.held).get_mut(&append.run) {
                held.recorded.clone_from(&append.standing);
            }
        }
        let mut results = results.into_iter();
        let result = |change: &Change| matches!(change, Change::Append(_)).then(|| results.next()).flatten();
        Ok(changes.iter().map(result).map(|result| result.unwrap_or(Ok(()))).collect())
    }

    fn append_all<'a>(
        &self,
        db: &mut dyn Transaction,
        appends: &[&'a Append],
        owner: &'a str,
        rest: &mut Vec<Statement<'a>>,
    ) -> Result<Vec<Result<()>>> {
        let mut files = Files::look_up(db, appends)?;
        let is_whole: Vec<_> = appends.iter().map(|append| append.files.iter().all(|new| files.has_all(new))).collect();
        let fences = appends.iter().zip(&is_whole).filter(|(_, is_whole)| **is_whole);
        let fences: Vec<_> = fences.map(|(append, _)| self.fence(append, owner)).collect();
        let mut passed = db.run(&fences)?.into_iter().map(|mut rows| rows.first_mut().map(Row::int));
        let write = |(append, is_whole): (&&'a Append, bool)| {
            let refusal = if append.after == 0 { StoreError::Exists } else { StoreError::Fenced };
            let run = is_whole.then(|| passed.next()).ok_or(StoreError::MissingFile)?.flatten().ok_or(refusal)?;
            append.files.iter().for_each(|new| files.keep(new, rest));
            contents(append, run, rest);
            if append.release && (append.standing.has_work || append.standing.wakes.is_some()) {
                db.announce(News::Due);
            }
            Ok(())
        };
        Ok(appends.iter().zip(is_whole).map(write).collect())
    }

    /// Changes the run's row and gives its number, if the append may be made.
    fn fence<'a>(&self, append: &'a Append, owner: &'a str) -> Statement<'a> {
        let Append { run, lease, after, version, at, standing, files, release, is_progress, .. } = append;
        let (workflow, bundle) = files.as_ref().map(|files| (&*files.workflow, &*files.bundle)).unzip();
        let next_owner = (!release).then_some(owner);
        let mut statement = sql!("", run, lease.0, *version, *at);
        let of_standing =
            sql!("", &standing.status, standing.has_ended, standing.has_work, standing.wakes, next_owner).params;
        if *after == 0 {
            statement.text = "INSERT INTO runs (id, lease, version, created, updated, status, ended, has_work, wakes, owner, workflow, bundle, due)
                VALUES (?1, ?2, ?3, ?4, ?4, ?5, ?6, ?7, ?8, ?9, coalesce(?10, ''), coalesce(?11, ''), CASE WHEN ?7 = 1 THEN ?4 ELSE ?8 END)
                ON CONFLICT (id) DO NOTHING RETURNING number".into();
            statement.params.extend(of_standing.into_iter().chain([workflow.into(), bundle.into()]));
            return statement;
        }
        statement.params.extend(sql!("", owner, *after).params);
        let mut changed = String::from("version = ?3, updated = ?4");
        if *is_progress || *release {
            changed.extend([", claims = ", if *is_progress { "0" } else { ONE_CLAIM_FEWER }]);
        }
        // Most commits can leave the indexes alone.
        if *release || files.is_some() || locked(&self.held).get(run).is_none_or(|held| held.recorded != *standing) {
            changed.push_str(
                ", status = ?7, ended = ?8, has_work = ?9, wakes = ?10, owner = ?11, due = CASE WHEN ?9 = 1 THEN created ELSE ?10 END,
                workflow = coalesce(?12, workflow), bundle = coalesce(?13, bundle)",
            );
            statement.params.extend(of_standing.into_iter().chain([workflow.into(), bundle.into()]));
        }
        let fenced = format!("id = ?1 AND lease = ?2 AND {OWNER} = ?5 AND version = ?6");
        statement.text = format!("UPDATE runs SET {changed} WHERE {fenced} RETURNING number").into();
        statement
    }
}

fn upsert(change: &Change) -> Option<Statement<'_>> {
    Some(match change {
        Change::Append(_) => return None,
        Change::Cache { key, value, at } => sql!(
            "INSERT INTO cache VALUES (?1, ?2, ?3) ON CONFLICT (key) DO UPDATE SET created = ?2, value = ?3",
            key,
            *at,
            value
        ),
        Change::Mark { key, at } => {
            sql!(
                "INSERT INTO marks VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET at = ?2 WHERE marks.at < ?2",
                key,
                *at
            )
        }
    })
}

fn contents<'a>(append: &'a Append, run: u64, statements: &mut Vec<Statement<'a>>) {
    if append.version > append.after {
        let checksum = u64::from(crc32fast::hash(&append.records));
        statements.push(sql!(
            "INSERT INTO journal VALUES (?1, ?2, ?3, ?4)",
            run,
            append.after,
            checksum,
            &append.records
        ));
    }
    if !append.logs.is_empty() {
        statements.push(sql!("INSERT INTO logs (run, lines) VALUES (?1, ?2)", run, &append.logs));
    }
    if let Some(body) = &append.snapshot {
        statements.push(sql!(
            "INSERT INTO snapshots VALUES (?1, ?2) ON CONFLICT (run) DO UPDATE SET body = ?2",
            run,
            body
        ));
    }
    for (number, answer) in &append.answers {
        statements.push(sql!(
            "UPDATE requests SET answer = ?2, request = ?3 WHERE number = ?1",
            *number,
            answer,
            &b""[..]
        ));
    }
}

/// Of the bundles and blobs that a batch names without bringing them, those that the store has.
#[derive(Default)]
struct Files<'a> {
    bundles: BTreeSet<&'a str>,
    blobs: BTreeSet<&'a str>,
}

impl<'a> Files<'a> {
    fn look_up(db: &mut dyn Transaction, appends: &[&'a Append]) -> Result<Self> {
        let (mut questions, mut found) = (BTreeMap::new(), Self::default());
        for RunFiles { bundle, blobs, .. } in appends.iter().filter_map(|append| append.files.as_ref()) {
            questions
                .insert((true, &**bundle), sql!("SELECT bundle FROM bundle_blobs WHERE bundle = ?1 LIMIT 1", bundle));
            for (digest, _) in blobs.iter().filter(|(_, bytes)| bytes.is_none()) {
                questions.insert((false, digest), sql!("SELECT digest FROM blobs WHERE digest = ?1", digest));
            }
        }
        if questions.is_empty() {
            return Ok(found);
        }
        db.lock_files(false);
        let (names, statements): (Vec<_>, Vec<_>) = questions.into_iter().unzip();
        for ((is_bundle, name), _) in names.into_iter().zip(db.run(&statements)?).filter(|(_, rows)| !rows.is_empty()) {
            if is_bundle {
                found.bundles.insert(name)
            } else {
                found.blobs.insert(name)
            };
        }
        Ok(found)
    }

    fn has_all(&self, files: &RunFiles) -> bool {
        let is_there = |(digest, bytes): &(String, Option<_>)| bytes.is_some() || self.blobs.contains(&**digest);
        self.bundles.contains(&*files.bundle) || (!files.blobs.is_empty() && files.blobs.iter().all(is_there))
    }

    fn keep(&mut self, files: &'a RunFiles, statements: &mut Vec<Statement<'a>>) {
        if !self.bundles.insert(&files.bundle) {
            return;
        }
        for (digest, bytes) in &files.blobs {
            let blob =
                |bytes: &'a [u8]| sql!("INSERT INTO blobs VALUES (?1, ?2) ON CONFLICT DO NOTHING", digest, bytes);
            statements.extend(bytes.as_deref().map(blob));
            statements.push(sql!(
                "INSERT INTO bundle_blobs VALUES (?1, ?2) ON CONFLICT DO NOTHING",
                &files.bundle,
                digest
            ));
        }
    }
}
