//! The way to a run that this process is carrying on.

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot, watch};
use wfhost_engine::{NodeId, Outcome, Request};
use wfhost_plan::Name;
use wfhost_store::{Asked, StoreError};

use crate::{Answer, Error, LogLine, Report, Result, StepError, Time, Value};

/// A request, and when it was made. Its JSON is a storage format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored {
    pub at: Time,
    pub request: Request,
}

pub(crate) enum Message {
    Finished {
        node: NodeId,
        outcome: Outcome,
        fuel: u64,
    },
    Emit {
        node: NodeId,
        number: usize,
        item: Value,
        taken: oneshot::Sender<Option<StepError>>,
    },
    Remember {
        node: NodeId,
        key: Name,
        value: Value,
        saved: oneshot::Sender<()>,
    },
    Log(LogLine),
    Ask(Stored, oneshot::Sender<Answer>),
    /// From another process.
    Asked(Asked),
    Fault(Error),
    Stop,
}

pub(crate) type Committed = Result<(), StoreError>;

#[derive(Clone)]
pub(crate) struct Live {
    pub(super) messages: mpsc::UnboundedSender<Message>,
    pub(super) outcome: watch::Receiver<Option<Result<Report>>>,
}

impl Live {
    /// `None` if the run was let go of first.
    pub async fn ask(&self, request: Stored) -> Option<Answer> {
        let (sender, mut answer) = oneshot::channel();
        self.messages.send(Message::Ask(request, sender)).ok()?;
        // A message that is sent just as its receiver is dropped stays in the channel, neither read nor dropped.
        tokio::select! {
            answer = &mut answer => answer.ok(),
            _ = self.clone().let_go() => answer.try_recv().ok(),
        }
    }

    pub fn send(&self, message: Message) {
        let _ = self.messages.send(message);
    }

    pub fn stop(&self) {
        self.send(Message::Stop);
    }

    /// Waits until the run has been let go of.
    pub async fn let_go(mut self) -> Result<()> {
        let _ = self.outcome.wait_for(Option::is_some).await;
        self.fault()
    }

    pub async fn outcome(mut self) -> Result<Report> {
        let outcome = self.outcome.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
        outcome.unwrap_or_else(|| Err(Error::Host("the task that carried the run on is gone".into())))
    }

    /// The error that it was let go of with, if any.
    pub fn fault(&self) -> Result<()> {
        self.outcome.borrow().as_ref().and_then(|outcome| outcome.as_ref().err()).cloned().map_or(Ok(()), Err)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn a_request_that_is_never_read_ends_when_the_run_is_let_go_of() {
        let ((messages, _unread), (let_go, outcome)) = (mpsc::unbounded_channel(), watch::channel(None));
        let live = Live { messages, outcome };
        let mut asking = Box::pin(live.ask(Stored { at: Time(0), request: Request::Unpause }));
        assert_eq!((&mut asking).now_or_never(), None);
        let_go.send_replace(Some(Err(Error::Stopping)));
        assert_eq!(asking.now_or_never(), Some(None));
    }
}
