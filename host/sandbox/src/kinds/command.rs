//! WASI commands, preview 1 and 2: arguments and standard input in, standard output out.

use serde_json::{Value, json};
use wasmtime::Store;
use wasmtime_wasi::p2::bindings::CommandPre;
use wasmtime_wasi::p2::pipe::MemoryInputPipe;
use wasmtime_wasi::{I32Exit, WasiCtxBuilder};

use super::Signature;
use crate::guest::Guest;
use crate::logs::Channel;
use crate::{Ending, Failure, Logs, kind};

pub(super) enum Command {
    Component(CommandPre<Guest>),
    Module(wasmtime::InstancePre<Guest>),
}

pub(super) fn signature() -> Signature {
    let word = json!({ "type": ["string", "number", "boolean"] });
    let input = json!({
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "args": { "type": "array", "items": word },
            "stdin": {},
            "env": { "type": "object", "additionalProperties": word },
            "parse": { "enum": ["text", "json"] },
        },
    });
    Signature { summary: "Runs the program".into(), input: Some(input), ..Signature::default() }
}

/// A string as it is, and anything else as JSON.
pub fn as_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub(super) fn prepare(wasi: &mut WasiCtxBuilder, input: &Value, logs: &Logs) {
    wasi.stdout(logs.stream(Channel::Capture))
        .stdin(MemoryInputPipe::new(input.get("stdin").map(as_text).unwrap_or_default()))
        .arg("plugin");
    for arg in input["args"].as_array().into_iter().flatten() {
        wasi.arg(as_text(arg));
    }
    for (name, value) in input["env"].as_object().into_iter().flatten() {
        wasi.env(name, as_text(value));
    }
}

impl Command {
    pub async fn run(&self, store: &mut Store<Guest>, input: &Value) -> wasmtime::Result<Ending> {
        let code = self.exit_code(store).await.or_else(|error| error.downcast().map(|I32Exit(code)| code))?;
        let logs = &store.data().logs;
        Ok(Ending::Output(ended_as_command(code, logs.take_captured(), &logs.finish(), input["parse"] == "json")?))
    }

    async fn exit_code(&self, store: &mut Store<Guest>) -> wasmtime::Result<i32> {
        match self {
            Self::Component(code) => {
                Ok(code.instantiate_async(&mut *store).await?.wasi_cli_run().call_run(store).await?.map_or(1, |()| 0))
            }
            Self::Module(code) => {
                let start =
                    code.instantiate_async(&mut *store).await?.get_typed_func::<(), ()>(&mut *store, "_start")?;
                start.call_async(store, ()).await.map(|()| 0)
            }
        }
    }
}

/// The JSON output of a program that has exited, or its failure.
pub fn ended_as_command(code: i32, stdout: Vec<u8>, stderr_tail: &str, is_json: bool) -> Result<String, Failure> {
    if code != 0 {
        return Err(Failure::exited(code, stderr_tail));
    }
    let not_text =
        |_| Failure::new(kind::INVALID_OUTPUT, "its standard output is not UTF-8; have it write binary data to a file");
    let stdout = String::from_utf8(stdout).map_err(not_text)?;
    Ok(if is_json { stdout } else { Value::String(stdout).to_string() })
}
