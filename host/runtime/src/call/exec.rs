//! `std/exec`: a program on the host, without a shell, in a process group of its own.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use wfhost_plan::Disk;
use wfhost_sandbox::{Ending, Failure, Host, Logs, Signature, VALUE_BYTES, as_text, ended_as_command, kind};

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Input {
    argv: Vec<Value>,
    stdin: Option<Value>,
    #[serde(default)]
    env: serde_json::Map<String, Value>,
    parse: Option<Parse>,
}

#[derive(PartialEq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Parse {
    Text,
    Json,
}

pub(crate) fn signature() -> Signature {
    let properties = json!({ "argv": { "type": "array", "minItems": 1 }, "stdin": {}, "env": { "type": "object" }, "parse": { "enum": ["text", "json"] } });
    Signature {
        name: "exec".into(),
        summary: "Runs a program on the host, outside the sandbox. It needs --allow-exec.".into(),
        input: Some(
            json!({ "type": "object", "properties": properties, "required": ["argv"], "additionalProperties": false }),
        ),
        ..Signature::default()
    }
}

/// Ends whatever the program has started, however the attempt ends.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        self.0.map(|leader| kill_process_group(leader, Signal::KILL));
    }
}

/// The program runs in the folder of `manifest`.
pub(super) async fn run(input: &str, host: Arc<dyn Host>, manifest: &Path) -> Ending {
    let folder = manifest.with_file_name("");
    if !folder.is_dir() {
        let why =
            format!("the manifest's folder {}, where the program is to run, is not on this machine", folder.display());
        return Ending::Failed(Failure::new(kind::DENIED, why));
    }
    execute(input, Logs::new(host), &folder).await.map_or_else(Ending::Failed, Ending::Output)
}

async fn execute(input: &str, logs: Logs, folder: &Path) -> Result<String, Failure> {
    let invalid = |why: String| Failure::new(kind::INVALID_INPUT, why);
    let input: Input = serde_json::from_str(input).map_err(|error| invalid(error.to_string()))?;
    let program = input.argv.first().map(as_text).ok_or_else(|| invalid("`argv` is empty".into()))?;
    let mut command =
        tokio::process::Command::new(if program.contains('/') { folder.join(&program) } else { (&program).into() });
    command
        .args(input.argv[1..].iter().map(as_text))
        .envs(input.env.iter().map(|(name, value)| (name, as_text(value))));
    command.current_dir(folder).process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let cannot = |error| invalid(format!("cannot run `{program}`: {}", Disk::explain(error)));
    let mut child = command.spawn().map_err(cannot)?;
    let group = Group(child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)));
    let (Some(mut stdin), Some(stdout), Some(mut stderr)) =
        (child.stdin.take(), child.stdout.take(), child.stderr.take())
    else {
        return Err(invalid("the program has no pipes".into()));
    };
    let feed = async {
        // A program need not read its input.
        let _ = stdin.write_all(input.stdin.as_ref().map(as_text).unwrap_or_default().as_bytes()).await;
        drop(stdin);
        Ok(())
    };
    let capture = async {
        let mut output = Vec::new();
        stdout.take(VALUE_BYTES as u64 + 1).read_to_end(&mut output).await.map_err(cannot)?;
        if output.len() > VALUE_BYTES { Err(Failure::too_large("its standard output")) } else { Ok(output) }
    };
    let log = async {
        let mut chunk = vec![0; 8192];
        while let Ok(length @ 1..) = stderr.read(&mut chunk).await {
            logs.stderr(&chunk[..length]);
        }
        Ok(())
    };
    // What it left behind would keep the pipes open.
    let wait = async { child.wait().await.map_err(cannot).inspect(|_| drop(group)) };
    let ((), output, (), status) = tokio::try_join!(feed, capture, log, wait)?;
    let code = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1);
    ended_as_command(code, output, &logs.finish(), input.parse == Some(Parse::Json))
}
