//! Activities that are functions of the embedding program.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wfhost_plan::{Name, Signature};
use wfhost_sandbox::{self as sandbox, Ending, Host, Logs, StepInfo, kind};

use crate::{Level, StepError};

/// How a native activity ends without an output. `?` turns any error into one of kind `error` that may be retried.
#[derive(Debug)]
pub struct Failure(pub(super) Box<Ending>);

impl Failure {
    /// A failure that is not retried, unless a `retry.on` names its kind.
    pub fn new(kind: &str, message: impl fmt::Display) -> Self {
        Self::of(sandbox::Failure::new(kind, message.to_string()))
    }

    /// The step is `skipped`.
    pub fn skip(reason: impl Into<String>) -> Self {
        Self(Ending::Skipped(reason.into()).into())
    }

    /// The step is `canceled`.
    pub fn cancel(reason: impl Into<String>) -> Self {
        Self(Ending::Canceled(reason.into()).into())
    }

    /// Says that another attempt could succeed.
    #[must_use]
    pub fn retryable(self) -> Self {
        self.with(|failure| failure.retryable = true)
    }

    /// Says that another attempt could succeed, but no sooner than this.
    #[must_use]
    pub fn retry_after(self, delay: Duration) -> Self {
        self.retryable().with(|failure| failure.retry_after_ms = delay.as_millis().try_into().ok())
    }

    /// Adds a value that a `catch` can read as `error.details`.
    #[must_use]
    pub fn details(self, details: impl Serialize) -> Self {
        self.with(|failure| failure.details = serde_json::to_string(&details).ok())
    }

    fn with(mut self, change: impl FnOnce(&mut sandbox::Failure)) -> Self {
        if let Ending::Failed(failure) = &mut *self.0 {
            change(failure);
        }
        self
    }

    fn of(failure: sandbox::Failure) -> Self {
        Self(Ending::Failed(failure).into())
    }
}

impl<E: Into<Box<dyn std::error::Error>>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new("error", error.into()).retryable()
    }
}

/// The step that a native activity runs for. It offers what a plugin's imports do.
#[derive(Clone)]
pub struct Step {
    host: Arc<dyn Host>,
    info: StepInfo,
    logs: Logs,
}

fn encode(value: impl Serialize) -> Result<String, Failure> {
    serde_json::to_string(&value).map_err(|error| Failure::new(kind::INVALID_OUTPUT, error))
}

fn decode<T: DeserializeOwned>(json: &str) -> Result<T, Failure> {
    serde_json::from_str(json).map_err(|error| Failure::new(kind::INVALID_INPUT, error))
}

impl Step {
    pub fn run_id(&self) -> &str {
        &self.info.run_id
    }

    /// Such as `deploy.regions[2].upload`.
    pub fn path(&self) -> &str {
        &self.info.path
    }

    /// Counts from 1.
    pub fn attempt(&self) -> u32 {
        self.info.attempt
    }

    /// The same across retries and restarts; different for each item, round and visit.
    pub fn idempotency_key(&self) -> &str {
        &self.info.idempotency_key
    }

    /// Reads the state of the step's branch.
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Failure> {
        self.host.get(key).map_err(Failure::of)?.as_deref().map(decode).transpose()
    }

    /// Writes to it. That lasts only if the attempt succeeds.
    pub fn set(&self, key: &str, value: impl Serialize) -> Result<(), Failure> {
        self.host.set(key, Some(&encode(value)?)).map_err(Failure::of)
    }

    pub fn delete(&self, key: &str) -> Result<(), Failure> {
        self.host.set(key, None).map_err(Failure::of)
    }

    pub fn keys(&self) -> Vec<String> {
        self.host.keys()
    }

    pub fn log(&self, level: Level, message: impl fmt::Display) {
        self.logs.message(level, &message.to_string());
    }

    pub fn progress(&self, done: u64, total: Option<u64>, message: &str) {
        self.host.progress(done, total, message);
    }

    /// Hands one item to the steps that stream from this one, and waits while they are behind. Emit one at a time.
    pub async fn emit(&self, item: impl Serialize) -> Result<(), Failure> {
        let json = encode(item)?;
        self.host.emit(&json).await.map_err(Failure::of)
    }

    /// Saves a value durably, for this step's later attempts.
    pub async fn remember(&self, key: &str, value: impl Serialize) -> Result<(), Failure> {
        let json = encode(value)?;
        self.host.remember(key, &json).await.map_err(Failure::of)
    }

    pub fn recall<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Failure> {
        self.host.recall(key).as_deref().map(decode).transpose()
    }
}

type Function = Box<dyn Fn(&str, Step) -> BoxFuture<'static, Result<String, Failure>> + Send + Sync>;

/// By `plugin/activity`.
#[derive(Default)]
pub(crate) struct Natives(BTreeMap<String, Function>);

impl Natives {
    pub fn add<Input, Output, Work>(
        &mut self,
        name: &str,
        run: impl Fn(Input, Step) -> Work + Send + Sync + 'static,
    ) -> Result<(), String>
    where
        Input: DeserializeOwned,
        Output: Serialize,
        Work: Future<Output = Result<Output, Failure>> + Send + 'static,
    {
        let is_fit = name
            .split_once('/')
            .is_some_and(|(plugin, activity)| !["", "std"].contains(&plugin) && !activity.is_empty());
        if !is_fit || self.0.contains_key(name) {
            return Err(format!(
                "`{name}` cannot name an activity: it must be like `plugin/activity`, be new, and not be under `std`"
            ));
        }
        let function = move |json: &str, step| match decode(json) {
            Ok(input) => run(input, step).map(|output| encode(output?)).boxed(),
            Err(failure) => std::future::ready(Err(failure)).boxed(),
        };
        self.0.insert(name.to_owned(), Box::new(function));
        Ok(())
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn plugins(&self) -> Vec<Name> {
        self.0.keys().filter_map(|name| Some(name.split_once('/')?.0.into())).collect()
    }

    pub fn signatures(&self, plugin: &str) -> Vec<Signature> {
        let activities = self.0.keys().filter_map(|name| name.strip_prefix(plugin)?.strip_prefix('/'));
        activities.map(|name| Signature { name: name.to_owned(), ..Signature::default() }).collect()
    }

    pub(super) async fn call(&self, name: &str, input: &str, host: Arc<dyn Host>) -> Ending {
        let Some(function) = self.0.get(name) else {
            return *Failure::new(kind::INVALID_INPUT, format!("this program has no activity `{name}`")).0;
        };
        let step = Step { info: host.info(), logs: Logs::new(host.clone()), host };
        let caught = std::panic::AssertUnwindSafe(async { function(input, step).await }).catch_unwind().await;
        caught
            .unwrap_or_else(|panic| Err(Failure::new(kind::TRAP, panicked(&*panic).message)))
            .map_or_else(|failure| *failure.0, Ending::Output)
    }
}

pub(super) fn panicked(panic: &(dyn Any + Send)) -> StepError {
    let message = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
    StepError::new(kind::TRAP, format!("panicked: {}", message.unwrap_or("with no message")))
}
