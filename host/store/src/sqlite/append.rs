//! Writes one append.

use rusqlite::{Connection, OptionalExtension, params};

use super::Fault;
use crate::{Append, Result, RunFiles, StoreError};

pub(super) fn write(db: &Connection, append: &Append, owner: &str) -> std::result::Result<Result<()>, Fault> {
    let (id, lease, after, version, at) =
        (&append.run, append.lease.0 as i64, append.after as i64, append.version as i64, append.at as i64);
    let found = db
        .prepare_cached("SELECT number, owner IS ?2 AND lease = ?3 AND version = ?4, status FROM runs WHERE id = ?1")?
        .query_row(params![id, owner, lease, after], |row| {
            Ok((row.get::<_, i64>(0)?, row.get::<_, bool>(1)?, row.get::<_, String>(2)?))
        });
    let standing = &append.standing;
    let run = match (found.optional()?, &append.files) {
        (Some(_), _) if after == 0 => return Ok(Err(StoreError::Exists)),
        (Some((run, true, status)), _) => {
            // Apart from the rest, so that most commits leave the index alone.
            if status != standing.status {
                db.prepare_cached("UPDATE runs SET status = ?2 WHERE number = ?1")?
                    .execute(params![run, standing.status])?;
            }
            run
        }
        (None, Some(_)) if after == 0 => {
            let create = "INSERT INTO runs (id, workflow, bundle, status, ended, version, created, updated, lease) VALUES (?1, '', '', ?2, 0, 0, ?3, ?3, ?4)";
            db.prepare_cached(create)?.insert(params![id, standing.status, at, lease])?
        }
        _ => return Ok(Err(StoreError::Fenced)),
    };
    let (wakes, owner) =
        (standing.wakes.map(|at| i64::try_from(at).unwrap_or(i64::MAX)), (!append.release).then_some(owner));
    db.prepare_cached(
        "UPDATE runs SET version = ?2, updated = ?3, ended = ?4, wakes = ?5, owner = ?6 WHERE number = ?1",
    )?
    .execute(params![run, version, at, standing.has_ended, wakes, owner])?;
    if let Some(files) = &append.files {
        write_files(db, run, files)?;
    }
    if version > after {
        db.prepare_cached("INSERT INTO journal VALUES (?1, ?2, ?3, ?4)")?.execute(params![
            run,
            after,
            crc32fast::hash(&append.records),
            append.records
        ])?;
    }
    if !append.logs.is_empty() {
        db.prepare_cached("INSERT INTO logs (run, lines) VALUES (?1, ?2)")?.execute(params![run, append.logs])?;
    }
    if let Some(snapshot) = &append.snapshot {
        db.prepare_cached("REPLACE INTO snapshots VALUES (?1, ?2)")?.execute(params![run, snapshot])?;
    }
    for (number, answer) in &append.answers {
        db.prepare_cached("UPDATE requests SET answer = ?2, request = x'' WHERE number = ?1")?
            .execute(params![*number as i64, answer])?;
    }
    Ok(Ok(()))
}

fn write_files(db: &Connection, run: i64, files: &RunFiles) -> rusqlite::Result<()> {
    db.prepare_cached("UPDATE runs SET workflow = ?2, bundle = ?3 WHERE number = ?1")?.execute(params![
        run,
        files.workflow,
        files.bundle
    ])?;
    for (digest, bytes) in &files.blobs {
        if let Some(bytes) = bytes {
            db.prepare_cached("INSERT OR IGNORE INTO blobs VALUES (?1, ?2)")?.execute(params![digest, &**bytes])?;
        }
        db.prepare_cached("INSERT OR IGNORE INTO run_blobs VALUES (?1, ?2)")?.execute(params![run, digest])?;
    }
    Ok(())
}
