//! A run's events, as server-sent events. They are read from the store, so none is sent that a crash could take back.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, Query, State};
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures::StreamExt;
use serde::Deserialize;
use tokio::sync::OwnedSemaphorePermit;
use wfhost_engine::{Record, Run};
use wfhost_runtime::{RunStatus, Time};

use crate::problem::{Problem, Result};
use crate::{App, Shared, view};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// So that a long journal neither holds a thread up nor is all turned into text at once.
const RECORDS_AT_ONCE: usize = 500;

#[derive(Deserialize, utoipa::IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Following {
    /// Only the events with a greater `seq`.
    after: Option<u64>,
}

struct Follower {
    app: Arc<App>,
    id: String,
    started: Time,
    run: Run,
    unread: std::vec::IntoIter<Record>,
    /// That of the run once `unread` is applied.
    status: Option<RunStatus>,
    /// A record, and a place among its events.
    sent: (u64, usize),
    _place: OwnedSemaphorePermit,
}

/// Follow a run's events
#[utoipa::path(get, path = "/runs/{id}/events", params(("id" = String, Path), Following,
    ("Last-Event-ID" = Option<String>, Header, description = "Only the events after this one. It goes before `after`.")), responses((
    status = 200, content_type = "text/event-stream",
    description = "Each message's data is an Event. Once the run has ended, a last message of the type `end` has its status."
)))]
pub(super) async fn get_events(
    State(app): Shared,
    Path(id): Path<String>,
    Query(following): Query<Following>,
    headers: HeaderMap,
) -> Result<impl IntoResponse> {
    let sent = match headers.get("last-event-id").filter(|id| !id.is_empty()) {
        Some(id) => {
            id.to_str().ok().and_then(read_id).ok_or_else(|| Problem::bad("Last-Event-ID is not the id of an event"))?
        }
        None => (following.after.unwrap_or(0), usize::MAX),
    };
    let started = app.runtime.summary(&id).await?.started;
    let _place = app.room.streams.clone().try_acquire_owned().map_err(|_| Problem::busy("event streams"))?;
    let follower =
        Follower { app, id, started, run: Run::default(), unread: Default::default(), status: None, sent, _place };
    let batches = futures::stream::unfold(Some(follower), async |follower| follower?.next().await);
    Ok(Sse::new(batches.flat_map(futures::stream::iter).map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default()))
}

fn read_id(id: &str) -> Option<(u64, usize)> {
    let (seq, place) = id.split_once('.').unwrap_or((id, "0"));
    Some((seq.parse().ok()?, place.parse().ok()?))
}

impl Follower {
    /// On a fault the stream just stops, and the client connects again.
    async fn next(mut self) -> Option<(Vec<Event>, Option<Self>)> {
        while self.unread.len() == 0 {
            match self.status {
                Some(status) if status.has_ended() => {
                    let end = Event::default().event("end").json_data(serde_json::json!({ "status": status }));
                    return Some((vec![end.ok()?], None));
                }
                Some(_) if *self.app.is_drained.borrow() => return None,
                Some(_) => tokio::time::sleep(POLL_INTERVAL).await,
                None => {}
            }
            let tail = self.app.runtime.tail(&self.id, self.run.version).await.ok();
            let tail = tail.filter(|tail| tail.run.started == self.started)?;
            (self.unread, self.status) = (tail.records.into_iter(), Some(tail.run.status));
        }
        let mut messages = Vec::new();
        for record in self.unread.by_ref().take(RECORDS_AT_ONCE) {
            let events =
                if self.run.version + 1 >= self.sent.0 { view::events(&self.run, &record) } else { Vec::new() };
            for (place, event) in events.iter().enumerate().filter(|(place, event)| (event.seq, *place) > self.sent) {
                let id = if place == 0 { event.seq.to_string() } else { format!("{}.{place}", event.seq) };
                messages.push(Event::default().id(id).json_data(event).ok()?);
            }
            self.run.apply(&record).ok()?;
        }
        tokio::task::yield_now().await;
        Some((messages, Some(self)))
    }
}
