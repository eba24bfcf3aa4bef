//! A store that ends with its process.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Append, Asked, Change, Lease, Pruned, Query, Result, RunInfo, Store, StoreError};

#[derive(Default)]
pub struct MemoryStore(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    runs: BTreeMap<String, Run>,
    blobs: BTreeMap<String, Arc<[u8]>>,
    cache: BTreeMap<String, (Vec<u8>, u64)>,
    requests: BTreeMap<u64, Asked>,
    answers: BTreeMap<u64, (String, Vec<u8>)>,
    counter: u64,
}

#[derive(Default)]
struct Run {
    info: RunInfo,
    number: u64,
    lease: u64,
    blobs: BTreeSet<String>,
    journal: Vec<(u64, Vec<u8>)>,
    snapshot: Option<Vec<u8>>,
    logs: Vec<Vec<u8>>,
}

impl MemoryStore {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn append(&mut self, append: &Append) -> Result<()> {
        match (self.runs.get(&append.run), append.after) {
            (Some(_), 0) => return Err(StoreError::Exists),
            (None, 0) => {
                self.counter += 1;
                let info = RunInfo { id: append.run.clone(), created: append.at, is_owned: true, ..RunInfo::default() };
                self.runs.insert(
                    append.run.clone(),
                    Run { info, number: self.counter, lease: append.lease.0, ..Run::default() },
                );
            }
            _ => {}
        }
        let is_current =
            |run: &&mut Run| run.info.is_owned && run.lease == append.lease.0 && run.info.version == append.after;
        let run = self.runs.get_mut(&append.run).filter(is_current).ok_or(StoreError::Fenced)?;
        if let Some(files) = &append.files {
            (run.info.workflow, run.info.bundle) = (files.workflow.clone(), files.bundle.clone());
            run.blobs.extend(files.blobs.iter().map(|(digest, _)| digest.clone()));
            self.blobs.extend(files.blobs.iter().filter_map(|(digest, bytes)| Some((digest.clone(), bytes.clone()?))));
        }
        run.journal.extend((append.version > append.after).then(|| (append.after, append.records.clone())));
        run.logs.extend((!append.logs.is_empty()).then(|| append.logs.clone()));
        run.snapshot = append.snapshot.clone().or(run.snapshot.take());
        (run.info.version, run.info.updated, run.info.standing, run.info.is_owned) =
            (append.version, append.at, append.standing.clone(), !append.release);
        for (number, answer) in &append.answers {
            self.requests.remove(number);
            self.answers.insert(*number, (append.run.clone(), answer.clone()));
        }
        Ok(())
    }
}

impl Store for MemoryStore {
    fn commit(&self, changes: &[Change]) -> Result<Vec<Result<()>>> {
        let mut contents = self.contents();
        let apply = |change: &Change| match change {
            Change::Append(append) => contents.append(append),
            Change::Cache { key, value, at } => {
                contents.cache.insert(key.clone(), (value.clone(), *at));
                Ok(())
            }
        };
        Ok(changes.iter().map(apply).collect())
    }

    fn claim(&self, run: &str) -> Result<Option<Lease>> {
        Ok(self.contents().runs.get_mut(run).filter(|run| !run.info.is_owned).map(|run| {
            (run.info.is_owned, run.lease) = (true, run.lease + 1);
            Lease(run.lease)
        }))
    }

    fn release(&self, run: &str, lease: Lease) {
        if let Some(run) = self.contents().runs.get_mut(run).filter(|run| run.lease == lease.0) {
            run.info.is_owned = false;
        }
    }

    fn runs(&self, query: &Query) -> Result<Vec<RunInfo>> {
        let contents = self.contents();
        let is = |wanted: &Option<String>, actual: &str| wanted.as_ref().is_none_or(|wanted| wanted == actual);
        let before = query.before.as_ref().map_or(u64::MAX, |id| contents.runs.get(id).map_or(0, |run| run.number));
        let prefix = query.id.as_ref().or(query.id_prefix.as_ref()).cloned().unwrap_or_default();
        let named =
            contents.runs.range(prefix.clone()..).take_while(|(id, _)| id.starts_with(&prefix)).map(|(_, run)| run);
        let mut found: Vec<_> = named
            .filter(|run| {
                run.number < before
                    && is(&query.id, &run.info.id)
                    && is(&query.workflow, &run.info.workflow)
                    && is(&query.status, &run.info.standing.status)
            })
            .collect();
        found.sort_by_key(|run| std::cmp::Reverse(run.number));
        Ok(found.into_iter().take(query.limit.unwrap_or(usize::MAX)).map(|run| run.info.clone()).collect())
    }

    fn journal(&self, run: &str, from: u64) -> Result<Vec<Vec<u8>>> {
        let contents = self.contents();
        let appends = contents.runs.get(run).into_iter().flat_map(|run| &run.journal);
        Ok(appends.filter(|(after, _)| *after >= from).map(|(_, records)| records.clone()).collect())
    }

    fn snapshot(&self, run: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.contents().runs.get(run).and_then(|run| run.snapshot.clone()))
    }

    fn logs(&self, run: &str, after: u64, limit: usize) -> Result<Vec<(u64, Vec<u8>)>> {
        let contents = self.contents();
        let batches = (1..).zip(contents.runs.get(run).into_iter().flat_map(|run| &run.logs));
        Ok(batches.skip(after as usize).take(limit).map(|(number, batch)| (number, batch.clone())).collect())
    }

    fn ask(&self, run: &str, request: &[u8]) -> Result<u64> {
        let mut contents = self.contents();
        contents.counter += 1;
        let number = contents.counter;
        contents.requests.insert(number, Asked { number, run: run.to_owned(), request: request.to_vec() });
        Ok(number)
    }

    fn requests(&self) -> Result<Vec<Asked>> {
        Ok(self.contents().requests.values().cloned().collect())
    }

    fn answer(&self, request: u64) -> Result<Option<Vec<u8>>> {
        Ok(self.contents().answers.get(&request).map(|(_, answer)| answer.clone()))
    }

    fn has_blob(&self, digest: &str) -> Result<bool> {
        Ok(self.contents().blobs.contains_key(digest))
    }

    fn blob(&self, digest: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.contents().blobs.get(digest).map(|bytes| bytes.to_vec()))
    }

    fn cached(&self, key: &str) -> Result<Option<(Vec<u8>, u64)>> {
        Ok(self.contents().cache.get(key).cloned())
    }

    fn prune(&self, cutoff: u64) -> Result<Pruned> {
        let Contents { runs, blobs, cache, requests, answers, .. } = &mut *self.contents();
        let pruned_runs = runs
            .extract_if(.., |_, run| run.info.standing.has_ended && !run.info.is_owned && run.info.updated <= cutoff)
            .count();
        requests.retain(|_, asked| runs.contains_key(&asked.run));
        answers.retain(|_, (run, _)| runs.contains_key(run));
        let named: BTreeSet<_> = runs.values().flat_map(|run| &run.blobs).collect();
        Ok(Pruned {
            runs: pruned_runs,
            blobs: blobs.extract_if(.., |digest, _| !named.contains(digest)).count(),
            cache_entries: cache.extract_if(.., |_, (_, at)| *at <= cutoff).count(),
        })
    }
}
