//! What one attempt can see of its step and do to it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use wfhost_engine::{Conflict, Invocation, Writes, kind::CONFLICT};
use wfhost_plan::text::escape_controls;
use wfhost_plan::{Call, Name, limits};
use wfhost_sandbox::{Failure, Host, Level, Origin, StepInfo, kind};

use super::Context;
use super::grants::Granted;
use super::guards::Pass;
use crate::drive::Message;
use crate::{Event, LogLine, Value, locked, now};

/// What the host keeps for an entry, beyond the bytes of its key and value.
const ENTRY_BYTES: usize = 32;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(50);

pub(super) struct StepHost {
    context: Arc<Context>,
    pub invocation: Invocation,
    pub granted: Granted,
    pass: OnceLock<Arc<Pass>>,
    done: Mutex<Done>,
}

/// What the attempt has done so far.
#[derive(Default)]
struct Done {
    /// Each with its size.
    writes: BTreeMap<Name, (Option<Value>, usize)>,
    written_bytes: usize,
    remembered: BTreeMap<Name, Value>,
    remembered_bytes: usize,
    emit_count: usize,
    held_back: Duration,
    held_since: Option<Instant>,
    last_progress: Option<Instant>,
    trace: Trace,
}

/// For the cache: what the result depends on, and what must be replayed with it.
#[derive(Default)]
pub(super) struct Trace {
    pub keys_read: std::collections::BTreeSet<Name>,
    pub listed_keys: bool,
    pub emitted: Vec<Value>,
    bytes: usize,
}

impl Trace {
    pub fn is_whole(&self) -> bool {
        self.bytes <= limits::VALUE_BYTES
    }

    fn has_room(&mut self, bytes: usize) -> bool {
        self.bytes = self.bytes.saturating_add(bytes + ENTRY_BYTES);
        self.is_whole()
    }
}

impl StepHost {
    pub fn new(context: Arc<Context>, invocation: Invocation, granted: Granted) -> Self {
        Self { context, invocation, granted, pass: OnceLock::new(), done: Mutex::default() }
    }

    fn call(&self) -> &Call {
        self.context.call_of(self.invocation.step).expect("only calls are invoked").0
    }

    pub fn hold(&self, pass: Pass) -> Arc<Pass> {
        self.pass.get_or_init(|| pass.into()).clone()
    }

    /// Parses a value of the guest's, holds it to the limits, and masks it. Gives its size too.
    pub fn accept(&self, what: &str, json: &str) -> Result<(Value, usize), Failure> {
        let value = Value::from_json(json).map_err(|error| match error.to_string() {
            why if why.starts_with("recursion limit") => {
                Failure::new(kind::LIMIT, format!("{what} {}", wfhost_plan::TooBig::Depth))
            }
            why => Failure::new(kind::INVALID_OUTPUT, format!("{what} is not JSON: {why}")),
        })?;
        let size = value.check().map_err(|problem| Failure::new(kind::LIMIT, format!("{what} {problem}")))?;
        Ok((self.context.secrets.mask_value(value), size))
    }

    pub fn writes(&self) -> Writes {
        Writes(
            std::mem::take(&mut locked(&self.done).writes).into_iter().map(|(key, (value, _))| (key, value)).collect(),
        )
    }

    pub fn trace(&self) -> Trace {
        std::mem::take(&mut locked(&self.done).trace)
    }

    /// What the attempt inherited, as far as it may read it.
    pub fn inherited(&self, key: &str) -> Result<Option<&Value>, Conflict> {
        if self.call().access.may_read(key) { self.invocation.state.get(key) } else { Ok(None) }
    }

    pub fn inherited_keys(&self) -> impl Iterator<Item = &Name> {
        self.invocation.state.keys().filter(|key| self.call().access.may_read(key))
    }

    pub async fn pass_on(&self, item: Value) -> Result<(), Failure> {
        if !self.invocation.streams {
            return Ok(());
        }
        let (taken, mut answer) = oneshot::channel();
        let number = {
            let mut done = locked(&self.done);
            (done.emit_count, done.held_since) = (done.emit_count + 1, Some(Instant::now()));
            done.emit_count - 1
        };
        let _ = self.context.driver.send(Message::Emit { node: self.invocation.node, number, item, taken });
        let answer = match self.pass.get() {
            None => answer.await,
            // The consumers that it waits for may need the very slot of the plugin's that it holds.
            Some(pass) => match tokio::time::timeout(Duration::from_millis(20), &mut answer).await {
                Ok(answer) => answer,
                Err(_) => pass.step_aside_for(answer).await,
            },
        };
        let held_back = self.time_held_back();
        {
            let mut done = locked(&self.done);
            (done.held_back, done.held_since) = (held_back, None);
        }
        match answer {
            Ok(refusal) => refusal.map_or(Ok(()), |refusal| Err(Failure::new(&refusal.kind, refusal.message))),
            Err(_) => std::future::pending().await,
        }
    }
}

#[async_trait::async_trait]
impl Host for StepHost {
    fn info(&self) -> StepInfo {
        let Invocation { path, attempt, key, .. } = &self.invocation;
        StepInfo {
            run_id: self.context.run_id.clone(),
            path: path.clone(),
            attempt: *attempt,
            idempotency_key: key.to_string(),
        }
    }

    fn log(&self, level: Level, line: &str) {
        let message = escape_controls(&self.context.secrets.mask_parts(line)).into_owned();
        let line =
            LogLine { at: now(), step: self.invocation.path.clone(), attempt: self.invocation.attempt, level, message };
        let _ = self.context.driver.send(Message::Log(line));
    }

    fn progress(&self, done: u64, total: Option<u64>, message: &str) {
        let is_due = |last: &mut Instant| last.elapsed() >= PROGRESS_INTERVAL;
        let mut state = locked(&self.done);
        if state.last_progress.as_mut().is_none_or(is_due) {
            state.last_progress = Some(Instant::now());
            drop(state);
            let message: String = self.context.secrets.mask_parts(message).chars().take(200).collect();
            let message = &escape_controls(&message).replace('\n', " ");
            self.context.runtime.0.settings.tell(Event::Progress {
                run: &self.context.run_id,
                step: &self.invocation.path,
                done,
                total,
                message,
            });
        }
    }

    fn get(&self, key: &str) -> Result<Option<String>, Failure> {
        let mut done = locked(&self.done);
        if let Some((value, _)) = done.writes.get(key) {
            return Ok(value.as_ref().map(Value::to_string));
        }
        if self.call().cache.is_some() && !done.trace.keys_read.contains(key) && done.trace.has_room(key.len()) {
            done.trace.keys_read.insert(key.into());
        }
        Ok(self.inherited(key).map_err(|conflict| Failure::new(CONFLICT, conflict.to_string()))?.map(Value::to_string))
    }

    fn set(&self, key: &str, json: Option<&str>) -> Result<(), Failure> {
        if !self.call().access.may_write(key) {
            return Err(Failure::new(kind::DENIED, format!("it may not write the state key `{key:.100}`")));
        }
        let (value, size) = json.map(|json| self.accept("a value for state", json)).transpose()?.unzip();
        let (size, mut done) = (key.len() + size.unwrap_or(0) + ENTRY_BYTES, locked(&self.done));
        let replaced = done.writes.insert(self.context.secrets.mask(key).into(), (value, size));
        done.written_bytes = done.written_bytes + size - replaced.map_or(0, |(_, size)| size);
        if done.written_bytes > limits::VALUE_BYTES {
            Err(Failure::too_large("what it wrote to state"))
        } else {
            Ok(())
        }
    }

    fn keys(&self) -> Vec<String> {
        let mut done = locked(&self.done);
        done.trace.listed_keys = true;
        let inherited = self.inherited_keys().filter(|key| !done.writes.contains_key(*key));
        let written = done.writes.iter().filter(|(_, (value, _))| value.is_some()).map(|(key, _)| key);
        let mut keys: Vec<_> = inherited.chain(written).map(|key| key.to_string()).collect();
        keys.sort();
        keys
    }

    async fn emit(&self, json: &str) -> Result<(), Failure> {
        let (item, size) = self.accept("an item that it emitted", json)?;
        if self.call().cache.is_some() {
            let trace = &mut locked(&self.done).trace;
            if trace.has_room(size) {
                trace.emitted.push(item.clone());
            }
        }
        self.pass_on(item).await
    }

    fn time_held_back(&self) -> Duration {
        let done = locked(&self.done);
        done.held_back + done.held_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    async fn remember(&self, key: &str, json: &str) -> Result<(), Failure> {
        let (key, (value, size)): (Name, _) =
            (self.context.secrets.mask(key).into(), self.accept("a value to remember", json)?);
        {
            // Each one goes into the journal, also if it replaces another.
            let mut done = locked(&self.done);
            done.remembered_bytes += key.len() + size + ENTRY_BYTES;
            if done.remembered_bytes > limits::VALUE_BYTES {
                return Err(Failure::too_large("what it remembered"));
            }
            done.remembered.insert(key.clone(), value.clone());
        }
        let (saved, on_disk) = oneshot::channel();
        let _ = self.context.driver.send(Message::Remember { node: self.invocation.node, key, value, saved });
        // If it could not be saved, the attempt is about to be stopped, and must not go on as though it had been.
        if on_disk.await.is_err() {
            std::future::pending::<()>().await;
        }
        Ok(())
    }

    fn recall(&self, key: &str) -> Option<String> {
        locked(&self.done).remembered.get(key).or(self.invocation.remembered.get(key)).map(Value::to_string)
    }

    fn allow_request(&self, origin: &Origin) -> Option<Vec<(String, String)>> {
        let origin =
            wfhost_plan::Origin { https: origin.https, host: origin.host.clone(), wildcard: false, port: origin.port };
        let is_granted = self.granted.origins.iter().any(|granted| granted.covers(&origin));
        is_granted.then(|| self.context.secrets.for_request(self.call(), self.invocation.key, &origin))
    }
}
