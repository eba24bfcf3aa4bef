//! The three kinds of plugin, and what calling any of them has in common.

mod activities;
pub(crate) mod command;
mod functions;
mod load;
mod values;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) use load::load;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use wasmtime::{Engine, Store};

use crate::guest::Guest;
use crate::schema::Validator;
use crate::{Attempt, Ending, Failure, Finished, Logs, Sandbox, kind};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// It implements the `plugin` world.
    Plugin,
    /// Any other component: its exported functions are its activities.
    Component,
    Command,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub kind: Kind,
    pub is_component: bool,
    pub activities: Vec<Signature>,
    pub imports: Vec<String>,
    pub exports: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Signature {
    /// Empty for a command.
    pub name: String,
    pub summary: String,
    /// JSON Schemas.
    pub input: Option<Value>,
    pub output: Option<Value>,
    /// Why it cannot be called.
    pub unusable: Option<String>,
}

/// Compiled and linked, so that an instance is only a few page mappings away.
pub struct Plugin {
    sandbox: Sandbox,
    engine: Engine,
    code: Code,
    description: Description,
    validators: Vec<OnceLock<Result<Validator, String>>>,
    /// The memory that its latest attempt took, as a guess at the next one's.
    appetite: AtomicU64,
}

enum Code {
    Activities(crate::guest::PluginPre<Guest>),
    Functions(functions::Functions),
    Command(command::Command),
}

impl Plugin {
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// Runs one attempt in a new instance. When `abort` completes, the guest is stopped wherever it is.
    pub async fn call(&self, attempt: Attempt, abort: impl Future<Output = ()>) -> Finished {
        let failed = |failure| Finished { ending: Ending::Failed(failure), fuel: 0 };
        let input = match self.check_input(&attempt) {
            Ok(input) => input,
            Err(failure) => return failed(failure),
        };
        let logs = Logs::new(attempt.host.clone());
        let mut wasi = match Guest::wasi(&attempt, &logs) {
            Ok(wasi) => wasi,
            Err(failure) => return failed(failure),
        };
        if let Code::Command(_) = self.code {
            command::prepare(&mut wasi, &input, &logs);
        }
        let run = async |store: &mut Store<Guest>| match &self.code {
            Code::Activities(code) => activities::run(code, store, &attempt).await,
            Code::Functions(code) => code.run(store, &attempt.activity, &input).await,
            Code::Command(code) => code.run(store, &input).await,
        };
        match self.contain(&attempt, wasi, &logs, abort, run).await {
            (Ok(ending), fuel) => Finished { ending: ending.unwrap_or(Ending::Aborted), fuel },
            (Err(failure), fuel) => Finished { ending: Ending::Failed(failure), fuel },
        }
    }

    /// The input as a tree, if anything on the host needs it so.
    fn check_input(&self, attempt: &Attempt) -> Result<Value, Failure> {
        let invalid = |why: String| Failure::new(kind::INVALID_INPUT, why);
        let at = self.description.activities.iter().position(|signature| signature.name == attempt.activity);
        let at = at.ok_or_else(|| invalid(format!("the plugin has no activity `{}`", attempt.activity)))?;
        let signature = &self.description.activities[at];
        if let Some(why) = &signature.unusable {
            return Err(invalid(why.clone()));
        }
        let Some(schema) = &signature.input else { return Ok(Value::Null) };
        let input =
            serde_json::from_str(&attempt.input).map_err(|error| invalid(format!("the input is not JSON: {error}")))?;
        // A function's input is checked as it is converted.
        if self.description.kind != Kind::Component {
            let validator = self.validators[at].get_or_init(|| Validator::new(schema));
            validator
                .as_ref()
                .map_err(|why| invalid(format!("the activity's input schema is not valid: {why}")))?
                .check(&input)?;
        }
        Ok(input)
    }

    /// Runs `work` on a new store, within the attempt's limits. Gives `None` if it was aborted, and the fuel used.
    async fn contain<T>(
        &self,
        attempt: &Attempt,
        wasi: wasmtime_wasi::WasiCtxBuilder,
        logs: &Logs,
        abort: impl Future<Output = ()>,
        work: impl AsyncFnOnce(&mut Store<Guest>) -> wasmtime::Result<T>,
    ) -> (Result<Option<T>, Failure>, u64) {
        let shared = &self.sandbox.0;
        let mut abort = std::pin::pin!(abort);
        let room = async {
            (shared.engines.slot().await, shared.memory.admit(attempt.memory, self.appetite.load(Relaxed)).await)
        };
        let (_slot, limiter) = tokio::select! {
            biased;
            () = &mut abort => return (Ok(None), 0),
            room = room => room,
        };
        let mut store = match Guest::store(&self.engine, attempt, wasi, limiter, logs) {
            Ok(store) => store,
            Err(error) => return (Err(Failure::new(kind::TRAP, error.to_string())), 0),
        };

        let result = tokio::select! {
            biased;
            result = work(&mut store) => result.map(Some),
            () = abort => Ok(None),
            late = crate::time_up(&*attempt.host, attempt.timeout) => Err(late.into()),
        };
        let fuel = attempt.fuel.saturating_sub(store.get_fuel().unwrap_or(0));
        let (stderr, limiter) = (logs.finish(), &mut store.data_mut().limiter);
        self.appetite.store(limiter.used, Relaxed);
        let explain = |error: wasmtime::Error| match Failure::of_trap(&error, attempt.fuel, &stderr) {
            failure if matches!(failure.kind.as_str(), kind::TIMEOUT | kind::OUT_OF_FUEL | kind::DENIED) => failure,
            failure => limiter.refusal.take().unwrap_or(failure),
        };
        (result.map_err(explain), fuel)
    }
}
