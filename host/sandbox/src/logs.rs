//! A guest's standard output and error: cut into lines, and bounded.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use bytes::Bytes;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError};

use crate::{Failure, Host, Level, VALUE_BYTES};

const LOG_BYTES: usize = 1 << 20;
/// The least that a line counts for, since the host keeps much more for an empty line than the guest wrote.
const LINE_BYTES: usize = 16;
const TAIL_BYTES: usize = 2048;

/// The logs of one attempt.
#[derive(Clone)]
pub struct Logs(Arc<Mutex<Lines>>);

struct Lines {
    host: Arc<dyn Host>,
    /// `None` once the logs have been cut.
    room: Option<usize>,
    /// The unfinished lines of standard output and standard error.
    partial: [Vec<u8>; 2],
    stderr_tail: Vec<u8>,
    captured: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Channel {
    Stdout,
    Stderr,
    /// A command's standard output, which is its result.
    Capture,
}

impl Logs {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self(Arc::new(Mutex::new(Lines {
            host,
            room: Some(LOG_BYTES),
            partial: Default::default(),
            stderr_tail: Vec::new(),
            captured: Vec::new(),
        })))
    }

    fn lines(&self) -> MutexGuard<'_, Lines> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn message(&self, level: Level, message: &str) {
        let mut lines = self.lines();
        message.split('\n').for_each(|line| lines.send(level, line.as_bytes()));
    }

    pub fn stderr(&self, bytes: &[u8]) {
        self.lines().write(Channel::Stderr, bytes);
    }

    /// Sends what is left of unfinished lines, and gives the end of standard error.
    pub fn finish(&self) -> String {
        let mut lines = self.lines();
        for line in std::mem::take(&mut lines.partial).into_iter().filter(|line| !line.is_empty()) {
            lines.send(Level::Info, &line);
        }
        String::from_utf8_lossy(&lines.stderr_tail[lines.stderr_tail.len().saturating_sub(TAIL_BYTES)..]).into_owned()
    }

    pub(crate) fn take_captured(&self) -> Vec<u8> {
        std::mem::take(&mut self.lines().captured)
    }

    pub(crate) fn stream(&self, channel: Channel) -> Stream {
        Stream(self.clone(), channel)
    }
}

impl Lines {
    fn send(&mut self, level: Level, line: &[u8]) {
        let Some(room) = self.room else { return };
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        self.room = room.checked_sub((line.len() + 1).max(LINE_BYTES));
        self.host.log(level, &String::from_utf8_lossy(&line[..line.len().min(room)]));
        if self.room.is_none() {
            self.host.log(Level::Warn, "the logs of this attempt are cut here, at the limit of 1MiB");
        }
    }

    fn write(&mut self, channel: Channel, bytes: &[u8]) {
        if channel == Channel::Stderr {
            self.stderr_tail.drain(..self.stderr_tail.len().saturating_sub(TAIL_BYTES));
            self.stderr_tail.extend(&bytes[bytes.len().saturating_sub(TAIL_BYTES)..]);
        }
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            let Some(room) = self.room else { return };
            let partial = &mut self.partial[channel as usize];
            partial.extend(piece);
            if partial.pop_if(|last| *last == b'\n').is_some() || partial.len() > room {
                let line = std::mem::take(partial);
                self.send(Level::Info, &line);
            }
        }
    }
}

#[derive(Clone)]
pub(crate) struct Stream(Logs, Channel);

impl Stream {
    fn take(&self, bytes: &[u8]) -> Result<(), Failure> {
        let mut lines = self.0.lines();
        match self.1 {
            Channel::Capture if lines.captured.len() + bytes.len() > VALUE_BYTES => {
                return Err(Failure::too_large("its standard output"));
            }
            Channel::Capture => lines.captured.extend(bytes),
            channel => lines.write(channel, bytes),
        }
        Ok(())
    }
}

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Stream {
    fn async_stream(&self) -> Box<dyn tokio::io::AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }

    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {}
}

impl OutputStream for Stream {
    fn write(&mut self, bytes: Bytes) -> Result<(), StreamError> {
        self.take(&bytes).map_err(|failure| StreamError::Trap(failure.into()))
    }

    fn flush(&mut self) -> Result<(), StreamError> {
        Ok(())
    }

    fn check_write(&mut self) -> Result<usize, StreamError> {
        Ok(64 << 10)
    }
}

impl tokio::io::AsyncWrite for Stream {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<std::io::Result<usize>> {
        Poll::Ready(self.take(bytes).map(|()| bytes.len()).map_err(std::io::Error::other))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
