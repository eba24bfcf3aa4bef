//! A store that ends with its process.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};

use crate::{
    Append, Asked, Change, Claim, Due, Lease, Pruned, Query, Result, RunFiles, RunInfo, Store, StoreError, locked,
};

#[derive(Default)]
pub struct MemoryStore(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    runs: BTreeMap<String, Run>,
    blobs: BTreeMap<String, Arc<[u8]>>,
    bundles: BTreeMap<String, Vec<String>>,
    marks: BTreeMap<String, u64>,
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
    journal: Vec<(u64, Vec<u8>)>,
    snapshot: Option<Vec<u8>>,
    logs: Vec<Vec<u8>>,
}

impl MemoryStore {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        locked(&self.0)
    }
}

impl Run {
    fn due(&self, except: &[String]) -> Option<u64> {
        let RunInfo { id, bundle, standing, created, is_owned, .. } = &self.info;
        let due = if standing.has_work { Some(*created) } else { standing.wakes };
        due.filter(|_| !is_owned && !except.contains(id) && !except.contains(bundle))
    }

    fn may_go(&self) -> bool {
        self.info.standing.has_ended && !self.info.is_owned
    }
}

impl Contents {
    fn lacks(&self, files: &RunFiles) -> bool {
        let is_missing = |(digest, bytes): &(String, Option<_>)| bytes.is_none() && !self.blobs.contains_key(digest);
        !self.bundles.contains_key(&files.bundle) && (files.blobs.is_empty() || files.blobs.iter().any(is_missing))
    }

    fn claim(&mut self, id: &str) -> Option<Claim> {
        let run = self.runs.get_mut(id).filter(|run| !run.info.is_owned)?;
        (run.info.is_owned, run.lease) = (true, run.lease + 1);
        let is_asked = self.requests.values().any(|asked| asked.run == id);
        // No owner can die before this store does.
        Some(Claim { run: run.info.clone(), lease: Lease(run.lease), fruitless: 0, is_asked })
    }

    fn forget_requests(&mut self) {
        self.requests.retain(|_, asked| self.runs.contains_key(&asked.run));
        self.answers.retain(|_, (run, _)| self.runs.contains_key(run));
    }

    fn append(&mut self, append: &Append) -> Result<()> {
        if append.files.as_ref().is_some_and(|files| self.lacks(files)) {
            return Err(StoreError::MissingFile);
        }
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
            let digests = || files.blobs.iter().map(|(digest, _)| digest.clone()).collect();
            self.bundles.entry(files.bundle.clone()).or_insert_with(digests);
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
            Change::Mark { key, at } => {
                contents.marks.entry(key.clone()).and_modify(|mark| *mark = *at.max(mark)).or_insert(*at);
                Ok(())
            }
        };
        Ok(changes.iter().map(apply).collect())
    }

    fn claim(&self, run: &str) -> Result<Option<Claim>> {
        Ok(self.contents().claim(run))
    }

    fn claim_due(&self, due: &Due) -> Result<Vec<Claim>> {
        let mut contents = self.contents();
        let ranked = |run: &Run| Some((run.due(&due.except).filter(|&at| at <= due.by)?, run.info.id.clone()));
        let found: BTreeSet<_> = contents.runs.values().filter_map(ranked).collect();
        Ok(found.iter().take(due.limit).filter_map(|(_, id)| contents.claim(id)).collect())
    }

    fn next_due(&self, due: &Due) -> Result<Option<u64>> {
        Ok(self.contents().runs.values().filter_map(|run| run.due(&due.except)).min())
    }

    fn free_abandoned(&self) -> Result<()> {
        Ok(())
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
                    && !(query.only_unended && run.info.standing.has_ended)
                    && is(&query.id, &run.info.id)
                    && is(&query.workflow, &run.info.workflow)
                    && is(&query.status, &run.info.standing.status)
            })
            .collect();
        found.sort_by_key(|run| std::cmp::Reverse(run.number));
        Ok(found.into_iter().take(query.limit.unwrap_or(usize::MAX)).map(|run| run.info.clone()).collect())
    }

    fn count(&self, workflow: Option<&str>) -> Result<BTreeMap<String, u64>> {
        let mut counts = BTreeMap::new();
        for run in self.contents().runs.values().filter(|run| workflow.is_none_or(|name| name == run.info.workflow)) {
            *counts.entry(run.info.standing.status.clone()).or_default() += 1;
        }
        Ok(counts)
    }

    fn delete(&self, run: &str) -> Result<bool> {
        let mut contents = self.contents();
        let is_deleted = contents.runs.get(run).is_some_and(Run::may_go) && contents.runs.remove(run).is_some();
        contents.forget_requests();
        Ok(is_deleted)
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

    fn mark(&self, key: &str) -> Result<Option<u64>> {
        Ok(self.contents().marks.get(key).copied())
    }

    fn prune(&self, cutoff: u64) -> Result<Pruned> {
        let mut contents = self.contents();
        let pruned_runs = contents.runs.extract_if(.., |_, run| run.may_go() && run.info.updated <= cutoff).count();
        contents.forget_requests();
        let Contents { runs, blobs, bundles, cache, .. } = &mut *contents;
        let in_use: BTreeSet<_> = runs.values().map(|run| &run.info.bundle).collect();
        bundles.retain(|bundle, _| in_use.contains(bundle));
        let named: BTreeSet<_> = bundles.values().flatten().collect();
        Ok(Pruned {
            runs: pruned_runs,
            blobs: blobs.extract_if(.., |digest, _| !named.contains(digest)).count(),
            cache_entries: cache.extract_if(.., |_, (_, at)| *at <= cutoff).count(),
        })
    }
}
