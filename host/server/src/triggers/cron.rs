//! Fires schedules.
//!
//! A time fires once, across restarts and servers, because its run's id is made from it. A mark in the store says which
//! times have been dealt with, so that missed ones are known and a deleted run does not come back.

use std::collections::BTreeMap;
use std::time::Duration;

use wfhost_plan::{Missed, Overlap, Schedule, Trigger, TriggerSource, Value};
use wfhost_runtime::{Error, Result, RunOptions, Runtime, Time, Workflow};

use crate::{App, now, sha256};

/// A time that is more than this late counts as missed.
const GRACE: Duration = Duration::from_secs(60);
const LOOK_AGAIN: Duration = Duration::from_millis(250);

struct Timetable<'a> {
    runtime: &'a Runtime,
    workflow: &'a Workflow,
    trigger: &'a Trigger,
    schedule: &'a Schedule,
    /// Of its runs' ids, and the key of its mark.
    prefix: String,
}

pub(crate) async fn keep_schedules(app: &App) {
    let mut due = BTreeMap::<String, Time>::new();
    loop {
        let (served, mut next) = (app.catalog.served(), BTreeMap::new());
        let timetables: Vec<_> =
            served.workflows.values().flat_map(|(_, workflow)| timetables(app, workflow)).collect();
        for timetable in timetables {
            let at = match due.get(&timetable.prefix) {
                Some(&at) if at > now() => at,
                _ => timetable.catch_up().await.unwrap_or_else(|error| {
                    tracing::error!(workflow = timetable.workflow.name(), %error, "cannot keep a schedule; trying again");
                    now() + Duration::from_secs(2)
                }),
            };
            next.insert(timetable.prefix, at);
        }
        due = next;
        tokio::time::sleep(due.values().map(|at| at.since(now())).fold(LOOK_AGAIN, Duration::min)).await;
    }
}

fn timetables<'a>(app: &'a App, workflow: &'a Workflow) -> Vec<Timetable<'a>> {
    let (mut timetables, mut repeats) = (Vec::new(), BTreeMap::<_, u32>::new());
    let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
    let name: String = workflow.name().chars().map(plain).take(60).collect();
    for trigger in &workflow.plan().main().triggers {
        let TriggerSource::Cron(schedule) = &trigger.source else { continue };
        // How the prefix is made is a storage format. The rest of a manifest can change, and a schedule stays the same one.
        let identity = format!("{}\n{}\n{}", workflow.name(), schedule.written, schedule.zone_name());
        let repeat = repeats.entry(identity.clone()).and_modify(|repeat| *repeat += 1).or_default();
        let digest = sha256(&format!("{identity}\n{repeat}"));
        let prefix = format!("{name}-{}-", &digest[..8]).trim_start_matches('-').to_owned();
        timetables.push(Timetable { runtime: &app.runtime, workflow, trigger, schedule, prefix });
    }
    timetables
}

impl Timetable<'_> {
    /// Deals with the oldest time that is due, if one is, and says when to look again.
    async fn catch_up(&self) -> Result<Time> {
        let (now, schedule) = (now(), self.schedule);
        let after = |time: u64| Time(schedule.first_after(time).unwrap_or(u64::MAX));
        let Some(Time(since)) = self.runtime.mark(&self.prefix).await? else {
            return self.runtime.move_mark(&self.prefix, now).await.map(|()| after(now.0));
        };
        let time = match schedule.missed {
            Missed::All => schedule.first_after(since).filter(|&time| time <= now.0),
            Missed::Latest | Missed::Skip => schedule.latest_between(since, now.0),
        };
        let Some(time) = time.map(Time) else { return Ok(after(since)) };
        let id = format!("{}{}Z", self.prefix, time.to_string()[..19].replace(['-', ':'], ""));
        let overlaps = schedule.overlap != Overlap::Allow && self.runtime.any_unended(&self.prefix).await?;
        let skip = |reason| tracing::info!(workflow = self.workflow.name(), %time, reason, "scheduled time skipped");
        match self.runtime.status(&id).await {
            // Another server was first, or this one stopped before it could move the mark.
            Ok(_) => {}
            Err(Error::NoSuchRun(_)) if schedule.missed == Missed::Skip && now.since(time) > GRACE => skip("missed"),
            Err(Error::NoSuchRun(_)) if overlaps && schedule.overlap == Overlap::Wait => return Ok(now + LOOK_AGAIN),
            Err(Error::NoSuchRun(_)) if overlaps => skip("overlap"),
            Err(Error::NoSuchRun(_)) => self.fire(&id, time).await?,
            Err(fault) => return Err(fault),
        }
        self.runtime.move_mark(&self.prefix, time).await.map(|()| after(time.0))
    }

    /// Only queues the run, so that it is not lost if this server is full or lacks a secret.
    async fn fire(&self, id: &str, time: Time) -> Result<()> {
        let inputs = self.trigger.inputs.as_ref().map(|inputs| super::eval(inputs, &self.schedule.occasion(time.0)));
        let queue = async {
            let inputs: Option<Value> = inputs.transpose().map_err(|error| Error::Invalid(error.to_string()))?;
            self.runtime.start(self.workflow, RunOptions::default().id(id).inputs(inputs).remote().detach()).await
        };
        let workflow = self.workflow.name();
        match queue.await {
            Ok(run) if run.is_new() => tracing::info!(workflow, run = id, %time, "scheduled time fired"),
            Ok(_) => {}
            Err(Error::Invalid(error)) => tracing::error!(workflow, %time, error, "a trigger's inputs are wrong"),
            Err(fault) => return Err(fault),
        }
        Ok(())
    }
}
