//! `cache`: reuses the result of a call that had the same plugin, input, grants and state reads.
//!
//! Which keys a call reads is known only once it has run. So one entry lists the sets of keys that it has been seen to
//! read, and each result lies under the values of one such set.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use wfhost_engine::{Outcome, Writes};
use wfhost_plan::{Call, Name};
use wfhost_store::Change;

use super::Context;
use super::host::StepHost;
use crate::drive::encode;
use crate::{Result, StepError, Time, Value, now, sha256};

const MOST_READ_SETS: usize = 16;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct ReadSet {
    keys: Vec<Name>,
    listed_keys: bool,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    output: Value,
    writes: Writes,
    emitted: Vec<Value>,
}

pub(super) struct Cache<'a> {
    context: &'a Context,
    host: &'a StepHost,
    freshness: wfhost_plan::Cache,
    key: String,
}

impl<'a> Cache<'a> {
    pub fn new(context: &'a Context, host: &'a StepHost, call: &Call, freshness: wfhost_plan::Cache) -> Self {
        let plan = context.workflow.plan();
        let code = context.workflow.0.wasm.get(&plan[call.plugin].source).map_or(&*call.uses, |wasm| &wasm.digest);
        let input = context.secrets.identify(call, host.invocation.key, host.invocation.input.to_string());
        let folders: Vec<_> = host.granted.folders.iter().map(|granted| &granted.folder).collect();
        let runs_in = call.is_exec.then(|| &plan[plan.workflow_of(host.invocation.step)].path);
        let identity = format!(
            "{:?}",
            (code, &call.activity, input, folders, &host.granted.origins, &host.granted.env, &call.access, runs_in)
        );
        Self { context, host, freshness, key: sha256(identity.as_bytes()) }
    }

    /// A cache entry that cannot be read is one that is not there.
    async fn get<T: DeserializeOwned>(&self, key: String) -> Result<Option<(T, Time)>> {
        let found = self.context.runtime.0.with_store(move |store| Ok(store.cached(&key)?)).await?;
        Ok(found.and_then(|(bytes, at)| Some((serde_json::from_slice(&bytes).ok()?, Time(at)))))
    }

    async fn put(&self, key: String, value: &(impl Serialize + Sync)) -> Result<()> {
        self.context.runtime.0.writer.commit(Change::Cache { key, value: encode(value), at: now().0 }).await
    }

    async fn read_sets(&self) -> Result<Vec<ReadSet>> {
        Ok(self.get(self.key.clone()).await?.map(|(sets, _)| sets).unwrap_or_default())
    }

    /// `None` if one of the keys is in conflict now.
    fn key_for(&self, reads: &ReadSet) -> Option<String> {
        let values = reads
            .keys
            .iter()
            .map(|key| Some(Vec::from_iter(self.host.inherited(key).ok()?)))
            .collect::<Option<Vec<_>>>()?;
        let keys: Vec<_> = self.host.inherited_keys().filter(|_| reads.listed_keys).collect();
        Some(sha256(&encode(&(&self.key, reads, values, keys))))
    }

    pub async fn replay(&self) -> Result<Option<Outcome>> {
        for key in self.read_sets().await?.iter().filter_map(|reads| self.key_for(reads)) {
            let is_fresh =
                |made: &Time| !matches!(self.freshness, wfhost_plan::Cache::For(age) if now().since(*made) >= age);
            let Some((Entry { output, writes, emitted }, _)) = self.get(key).await?.filter(|(_, made)| is_fresh(made))
            else {
                continue;
            };
            for item in emitted {
                if let Err(refusal) = self.host.pass_on(item).await {
                    return Ok(Some(Outcome::Failed(StepError::new(&refusal.kind, refusal.message))));
                }
            }
            return Ok(Some(Outcome::Succeeded { output, writes, cached: true }));
        }
        Ok(None)
    }

    pub async fn keep(&self, outcome: &Outcome) -> Result<()> {
        let trace = self.host.trace();
        let reads = ReadSet { keys: trace.keys_read.iter().cloned().collect(), listed_keys: trace.listed_keys };
        let (Outcome::Succeeded { output, writes, .. }, true, Some(key)) =
            (outcome, trace.is_whole(), self.key_for(&reads))
        else {
            return Ok(());
        };
        let others = self.read_sets().await?.into_iter().filter(|known| *known != reads);
        let sets: Vec<_> = std::iter::once(reads.clone()).chain(others).take(MOST_READ_SETS).collect();
        let entry = Entry { output: output.clone(), writes: writes.clone(), emitted: trace.emitted };
        tokio::try_join!(self.put(key, &entry), self.put(self.key.clone(), &sets)).map(drop)
    }
}
