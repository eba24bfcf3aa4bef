//! The threads that guests run on: one for each core, and none shared with the scheduler or the embedding program.

use std::task::{Context, Waker};

use tokio::runtime::Handle;
use wfhost_sandbox::{Options, Sandbox};

use crate::{Error, Result, Runtime};

pub(crate) struct Guests {
    pub sandbox: Sandbox,
    handle: Handle,
    threads: Option<tokio::runtime::Runtime>,
}

impl Runtime {
    pub(crate) fn guests(&self) -> Result<&Guests> {
        let start = || {
            let sandbox =
                Sandbox::new(Options { cache: self.0.cache_folder("code"), max_memory: self.0.settings.max_memory });
            // Busy guests yield about every millisecond. Timers and new attempts must not wait for dozens of those.
            let threads = tokio::runtime::Builder::new_multi_thread()
                .thread_name("wfhost-guest")
                .event_interval(7)
                .global_queue_interval(3)
                .enable_all()
                .build();
            let threads = threads.map_err(|error| Error::Host(format!("cannot start threads: {error}")))?;
            Ok(Guests {
                sandbox: sandbox.map_err(|error| Error::Host(error.to_string()))?,
                handle: threads.handle().clone(),
                threads: Some(threads),
            })
        };
        self.0.guests.get_or_init(start).as_ref().map_err(Error::clone)
    }
}

impl Guests {
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Most attempts are over sooner than another thread could be woken for them. So one that nothing else is waiting
    /// behind begins right here, and moves to a guest thread the first time that it yields.
    pub fn run(&self, attempt: impl Future<Output = ()> + Send + 'static, begins_here: bool) {
        let mut attempt = Box::pin(attempt);
        let _for_its_timers = self.handle.enter();
        let first_slice =
            |attempt| std::pin::pin!(tokio::task::unconstrained(attempt)).poll(&mut Context::from_waker(Waker::noop()));
        if !(begins_here && first_slice(&mut attempt).is_ready()) {
            self.handle.spawn(attempt);
        }
    }
}

impl Drop for Guests {
    /// Waiting is not allowed inside a runtime, and a guest may have left a thread blocked on a named pipe.
    fn drop(&mut self) {
        self.threads.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}
