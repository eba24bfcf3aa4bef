//! When to continue as new.
//!
//! No activity can be carried over, so new ones are held back until those in flight have ended. One slow activity should
//! not stop the rest of the run for that, so at first this is tried only briefly. Nearer Temporal's limits, of 51,200
//! events and 50 MB, it is for as long as it takes.

use std::time::Duration;

use wfhost_engine::{Request, StepError, Time};

use super::calls::Calls;
use super::drive::Context;

const BRIEFLY: Duration = Duration::from_secs(10);
/// In thousandths of the limits.
const URGENT: usize = 500;
const FULL: usize = 850;
const BETWEEN_TRIES: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Advice {
    GoOn,
    HoldBack { until: Option<Time> },
    Renew,
}

#[derive(Default)]
pub(super) struct Renewal {
    /// After a snapshot that was too large, how full the history must be for another try.
    not_before: usize,
    /// When the brief try is over.
    deadline: Option<Time>,
    /// An execution that renews itself before anything has happened in it would do so for ever.
    first_length: Option<u32>,
}

fn fullness(context: &Context, calls: &Calls) -> usize {
    (context.history_length() as usize * 1000 / 51_200).max(calls.bytes / 50_000)
}

impl Renewal {
    pub fn advise(&mut self, context: &Context, calls: &Calls, now: Time) -> Advice {
        let (fullness, length) = (fullness(context, calls), context.history_length());
        let is_wanted = context.continue_as_new_suggested() || fullness >= URGENT;
        if *self.first_length.get_or_insert(length) == length || !is_wanted || fullness < self.not_before {
            return Advice::GoOn;
        }
        if !calls.has_in_flight() {
            return Advice::Renew;
        }
        match *self.deadline.get_or_insert(now + BRIEFLY) {
            _ if fullness >= URGENT => Advice::HoldBack { until: None },
            deadline if now < deadline => Advice::HoldBack { until: Some(deadline) },
            _ => Advice::GoOn,
        }
    }

    /// The run may be smaller later, or end first. If there is no room left to hope in, gives the request that fails it.
    pub fn put_off(&mut self, context: &Context, calls: &Calls, too_large: StepError) -> Option<Request> {
        let fullness = fullness(context, calls);
        (self.not_before, self.deadline) =
            (if fullness >= FULL { usize::MAX } else { FULL.min(fullness + BETWEEN_TRIES) }, None);
        (fullness >= FULL).then_some(Request::Abandon(too_large))
    }
}
