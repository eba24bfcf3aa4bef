//! Reads runs without carrying them on.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use wfhost_engine::{Notice, Record, Run};
use wfhost_plan::Plan;
use wfhost_store::{Change, Pruned, Query, RunInfo};

use crate::drive::{self, Folded};
use crate::{Error, LogLine, Report, Result, RunStatus, Runtime, Time, now};

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunFilter {
    pub status: Option<RunStatus>,
    pub workflow: Option<String>,
    /// For the next page: the id of the last run on this one.
    pub before: Option<String>,
    pub limit: Option<usize>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RunSummary {
    pub id: String,
    pub workflow: String,
    pub status: RunStatus,
    pub started: Time,
    pub updated: Time,
    /// When its next timer is due.
    pub wakes: Option<Time>,
}

/// A run with all that it has been through.
pub struct History {
    pub run: Run,
    pub plan: Arc<Plan>,
    pub status: RunStatus,
    pub notices: Vec<Notice>,
}

/// A run's records from some point on.
pub struct Tail {
    pub run: RunSummary,
    pub plan: Arc<Plan>,
    pub records: Vec<Record>,
}

fn summary(info: RunInfo) -> RunSummary {
    RunSummary {
        status: status_of(&info),
        started: Time(info.created),
        updated: Time(info.updated),
        wakes: info.standing.wakes.map(Time),
        id: info.id,
        workflow: info.workflow,
    }
}

fn status_of(info: &RunInfo) -> RunStatus {
    match RunStatus::ALL.iter().copied().find(|status| status.name() == info.standing.status) {
        Some(RunStatus::Running) | None if !info.is_owned => RunStatus::Interrupted,
        status => status.unwrap_or(RunStatus::Running),
    }
}

impl Runtime {
    pub(crate) async fn info(&self, id: &str) -> Result<RunInfo> {
        let query = Query::by_id(id);
        self.0
            .with_store(move |store| Ok(store.runs(&query)?.pop()))
            .await?
            .ok_or_else(|| Error::NoSuchRun(id.to_owned()))
    }

    pub(crate) async fn fold(&self, info: &RunInfo) -> Result<Folded> {
        let (id, version) = (info.id.clone(), info.version);
        self.0.with_store(move |store| drive::fold(store, &id, version)).await
    }

    /// The id of the one run that has `prefix` as its id, or else as the start of it.
    pub async fn find(&self, prefix: &str) -> Result<String> {
        let (mut query, exact) = (Query::default(), Query::by_id(prefix));
        (query.id_prefix, query.limit) = (Some(prefix.to_owned()), Some(6));
        let search = move |store: &dyn wfhost_store::Store| {
            Ok(Some(store.runs(&exact)?).filter(|found| !found.is_empty()).map_or_else(|| store.runs(&query), Ok)?)
        };
        let mut ids: Vec<_> =
            self.0.with_store(search).await?.into_iter().map(|run| run.id).filter(|_| !prefix.is_empty()).collect();
        match ids.len() {
            0 | 1 => ids.pop().ok_or_else(|| Error::NoSuchRun(prefix.to_owned())),
            _ => Err(Error::Invalid(format!("`{prefix}` is the start of several ids, such as {}", ids.join(", ")))),
        }
    }

    /// A run's status, as last recorded.
    pub async fn status(&self, id: &str) -> Result<RunStatus> {
        Ok(status_of(&self.info(id).await?))
    }

    pub async fn summary(&self, id: &str) -> Result<RunSummary> {
        self.info(id).await.map(summary)
    }

    /// Whether a live process has the run.
    pub async fn is_carried_on(&self, id: &str) -> Result<bool> {
        Ok(self.info(id).await?.is_owned)
    }

    /// A run as last recorded.
    pub async fn report(&self, id: &str) -> Result<Report> {
        let info = self.info(id).await?;
        let (workflow, folded) = tokio::try_join!(self.restore(&info.bundle), self.fold(&info))?;
        Ok(folded.run.report(workflow.plan(), status_of(&info)))
    }

    #[doc(hidden)]
    pub async fn history(&self, id: &str, with_notices: bool) -> Result<History> {
        let info = self.info(id).await?;
        let (plan, status) = (self.restore(&info.bundle).await?.plan().clone(), status_of(&info));
        self.0
            .with_store(move |store| {
                let (mut run, mut notices) = (Run::with_history(), Vec::new());
                drive::replay(store, &info.id, &mut run, info.version, |run, record| {
                    if with_notices {
                        run.notices(record, &mut notices);
                    }
                })?;
                Ok(History { run, plan, status, notices })
            })
            .await
    }

    /// `from` is 0, or where an earlier tail ended.
    #[doc(hidden)]
    pub async fn tail(&self, id: &str, from: u64) -> Result<Tail> {
        let info = self.info(id).await?;
        let (plan, id, wanted) =
            (self.restore(&info.bundle).await?.plan().clone(), id.to_owned(), info.version.saturating_sub(from));
        // Records that came since would not fit the status or the plan.
        let read = move |store: &dyn wfhost_store::Store| {
            store.journal(&id, from)?.iter().flat_map(|lines| drive::decode(lines)).take(wanted as usize).collect()
        };
        let records = if wanted > 0 { self.0.with_store(read).await? } else { Vec::new() };
        Ok(Tail { run: summary(info), plan, records })
    }

    /// How many runs there are of each status.
    pub async fn count(&self, workflow: Option<&str>) -> Result<Vec<(RunStatus, u64)>> {
        let workflow = workflow.map(str::to_owned);
        let filter =
            RunFilter { status: Some(RunStatus::Interrupted), workflow: workflow.clone(), ..RunFilter::default() };
        let interrupted = self.runs(filter).await?.len() as u64;
        let recorded = self.0.with_store(move |store| Ok(store.count(workflow.as_deref())?)).await?;
        let of = |status: RunStatus| recorded.get(status.name()).copied().unwrap_or(0);
        let count = |status| match status {
            RunStatus::Running => of(status).saturating_sub(interrupted),
            RunStatus::Interrupted => interrupted.min(of(RunStatus::Running)),
            _ => of(status),
        };
        Ok(RunStatus::ALL.iter().copied().map(|status| (status, count(status))).collect())
    }

    /// Removes a run with its logs, and says so; unless it has not ended, or a process has it just now.
    pub async fn delete(&self, id: &str) -> Result<bool> {
        let id = self.info(id).await?.id;
        self.0.with_store(move |store| Ok(store.delete(&id)?)).await
    }

    /// Whether a run whose id begins with `prefix` has not ended.
    #[doc(hidden)]
    pub async fn any_unended(&self, prefix: &str) -> Result<bool> {
        let mut query = Query::default();
        (query.id_prefix, query.only_unended, query.limit) = (Some(prefix.to_owned()), true, Some(1));
        self.0.with_store(move |store| Ok(!store.runs(&query)?.is_empty())).await
    }

    #[doc(hidden)]
    pub async fn mark(&self, key: &str) -> Result<Option<Time>> {
        let key = key.to_owned();
        self.0.with_store(move |store| Ok(store.mark(&key)?.map(Time))).await
    }

    #[doc(hidden)]
    pub async fn move_mark(&self, key: &str, to: Time) -> Result<()> {
        self.0.writer.commit(Change::Mark { key: key.to_owned(), at: to.0 }).await
    }

    /// Newest first.
    pub async fn runs(&self, filter: RunFilter) -> Result<Vec<RunSummary>> {
        let mut query = Query::default();
        // Whether a run's owner is alive is not for the store to record.
        let recorded =
            filter.status.map(|status| if status == RunStatus::Interrupted { RunStatus::Running } else { status });
        let limit = filter.limit.filter(|_| recorded != Some(RunStatus::Running));
        (query.status, query.workflow, query.before, query.limit) =
            (recorded.map(|status| status.name().into()), filter.workflow, filter.before, limit);
        let found = self.0.with_store(move |store| Ok(store.runs(&query)?)).await?.into_iter().map(summary);
        Ok(found
            .filter(|run| filter.status.is_none_or(|status| run.status == status))
            .take(filter.limit.unwrap_or(usize::MAX))
            .collect())
    }

    /// The next lines of a run's logs; none, if there are no more yet. `cursor` starts at 0, and is moved on.
    pub async fn logs(&self, id: &str, cursor: &mut u64) -> Result<Vec<LogLine>> {
        let (id, after) = (id.to_owned(), *cursor);
        let batches = self.0.with_store(move |store| Ok(store.logs(&id, after, 16)?)).await?;
        *cursor = batches.last().map_or(after, |(number, _)| *number);
        batches.iter().flat_map(|(_, lines)| drive::decode(lines)).collect()
    }

    /// Removes ended runs, cached results and compiled code older than `age`, and the files that no run needs.
    pub async fn prune(&self, age: Duration) -> Result<Pruned> {
        let (cutoff, caches) =
            (now().0.saturating_sub(age.as_millis().try_into().unwrap_or(u64::MAX)), self.0.cache_folder("code"));
        self.0
            .with_store(move |store| {
                let pruned = store.prune(cutoff)?;
                caches.iter().for_each(|folder| {
                    wfhost_sandbox::prune_cache(folder, SystemTime::UNIX_EPOCH + Duration::from_millis(cutoff))
                });
                Ok(pruned)
            })
            .await
    }
}
