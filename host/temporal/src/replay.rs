//! Reads a run by playing its history through the workflow, here. That needs no worker, and no payload limit applies.

use std::sync::{Arc, Mutex};

use temporalio_client::WorkflowHistory;
use temporalio_common::protos::temporal::api::history::v1::History as Events;
use temporalio_sdk::workflow_replayer::{WorkflowReplayer, WorkflowReplayerOptions};
use wfhost_engine::{Answer, Report};
use wfhost_runtime::internal::History;
use wfhost_runtime::{Error, Result};

use crate::workflow::RunOnTemporal;
use crate::{explain, locked};

pub struct Replayed {
    pub report: Report,
    /// Since the run last continued as new.
    pub history: History,
    pub(crate) answers: Vec<(String, Answer)>,
}

fn unreadable(error: &(dyn std::error::Error + 'static)) -> Error {
    Error::Host(format!("the run's history cannot be replayed: {}", explain(error)))
}

/// Replays a history that was saved as a protocol buffer.
pub async fn replay_saved(bytes: &[u8]) -> Result<Option<Replayed>> {
    replay(<Events as prost::Message>::decode(bytes).map_err(|error| unreadable(&error))?.into()).await
}

/// `None` if the workflow has not begun, or could not.
pub(crate) async fn replay(history: WorkflowHistory) -> Result<Option<Replayed>> {
    let played = Arc::new(Mutex::new(None));
    let shared = played.clone();
    let workflow = move || RunOnTemporal {
        played: shared.clone(),
        lease: std::time::Duration::from_secs(1),
        ..Default::default()
    };
    let options =
        WorkflowReplayerOptions::new().register_workflow_with_factory(workflow).map_err(|error| unreadable(&error))?;
    let replayer = WorkflowReplayer::new(options.build()).map_err(|error| unreadable(&error))?;
    replayer.replay_workflow(history).await.map_err(|error| unreadable(&error))?;
    let played = locked(&played).take();
    Ok(played.map(|played| {
        let (report, plan) = (played.report(), played.engine.plan().clone());
        let history = History { run: played.engine.into_run(), plan, status: report.status, notices: played.notices };
        Replayed { report, history, answers: played.answers.into() }
    }))
}
