//! A folder to run the real binary in.
#![allow(dead_code, reason = "each test program uses a part of this")]

use std::fs::{self, File};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use serde_json::Value;

/// Only so that a hang fails. No test asserts on speed.
const PATIENCE: Duration = Duration::from_secs(120);
const TRIAL: &str = "\n[plugins.trial]\npath = \"trial.wasm\"\nallow = { write = \"out\" }\n";

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap().to_owned()
}

/// `WFHOST` names another build to test.
pub fn binary() -> PathBuf {
    std::env::var_os("WFHOST").map_or(env!("CARGO_BIN_EXE_wfhost").into(), PathBuf::from)
}

/// A number from the environment, for running a test at length.
pub fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |number| number.parse().unwrap())
}

pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With the test guests, an empty out/, and `manifest` as manifest.toml, where the plugin `trial` may write to out/.
    pub fn with(manifest: &str) -> Self {
        let folder = Self::empty();
        fs::create_dir(folder.path("out")).unwrap();
        for guest in fs::read_dir(repository().join("tests/guests")).unwrap().map(Result::unwrap) {
            fs::copy(guest.path(), folder.0.path().join(guest.file_name())).unwrap();
        }
        folder.write("manifest.toml", format!("{manifest}{TRIAL}"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn log(&self) -> Vec<String> {
        fs::read_to_string(self.path("out/log")).unwrap_or_default().lines().map(str::to_owned).collect()
    }

    pub fn store(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path(".store/runs.db")).unwrap()
    }

    /// The records that are on disk, if any are.
    pub fn journal(&self) -> Vec<Value> {
        if !self.path(".store/runs.db").exists() {
            return Vec::new();
        }
        let store = self.store();
        let Ok(mut query) = store.prepare("SELECT records FROM journal ORDER BY run, after") else { return Vec::new() };
        let appends: Vec<Vec<u8>> = query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
        serde_json::Deserializer::from_slice(&appends.concat()).into_iter().map(Result::unwrap).collect()
    }

    /// A shell command, with `wfhost` on its path and a store of this folder's own.
    pub fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", script]).current_dir(self.0.path()).stdin(Stdio::null()).env("NO_COLOR", "1");
        command.env("PATH", format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap()));
        command.env("WFHOST_STORE", self.path(".store/runs.db")).env_remove("WFHOST_POLICY");
        command.env("WFHOST_CACHE", Path::new(env!("CARGO_TARGET_TMPDIR")).join("cache"));
        command
    }

    pub fn sh(&self, script: &str) -> Ended {
        Running::start(&mut self.shell(script)).wait()
    }

    pub fn start(&self, arguments: &str) -> Running {
        Running::start(&mut self.shell(&format!("exec wfhost {arguments}")))
    }

    pub fn wfhost(&self, arguments: &str) -> Ended {
        self.start(arguments).wait()
    }

    /// Runs manifest.toml as the run `r`, with `--json`.
    pub fn run(&self) -> Ended {
        self.wfhost("run manifest.toml --id r --json")
    }
}

/// It is killed, with all that it started, when this is dropped.
pub struct Running {
    child: Child,
    output: tempfile::TempDir,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let output = tempfile::tempdir().unwrap();
        let [stdout, stderr] = ["stdout", "stderr"].map(|name| File::create(output.path().join(name)).unwrap());
        Self { child: command.process_group(0).stdout(stdout).stderr(stderr).spawn().unwrap(), output }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// The most memory that it has held so far, in MiB.
    pub fn peak_memory(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        Some(
            status
                .lines()
                .find_map(|line| line.strip_prefix("VmHWM:"))?
                .split_whitespace()
                .next()?
                .parse::<u64>()
                .ok()?
                >> 10,
        )
    }

    pub fn wait(mut self) -> Ended {
        eventually("the command to end", || self.has_ended());
        let status = self.child.wait().unwrap();
        let [stdout, stderr] = ["stdout", "stderr"]
            .map(|name| String::from_utf8_lossy(&fs::read(self.output.path().join(name)).unwrap()).into_owned());
        Ended { code: status.code().or(status.signal().map(|signal| 128 + signal)).unwrap(), stdout, stderr }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !self.has_ended() {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
            let _ = self.child.wait();
        }
    }
}

pub struct Ended {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    fn shown(&self) -> String {
        let end = |text: &str| text[text.floor_char_boundary(text.len().saturating_sub(2000))..].to_owned();
        format!("\n--- stdout\n{}\n--- stderr\n{}", end(&self.stdout), end(&self.stderr))
    }

    #[track_caller]
    pub fn exits(&self, code: i32) -> &Self {
        assert!(self.code == code, "exit {}, not {code}{}", self.code, self.shown());
        self
    }

    #[track_caller]
    pub fn says(&self, words: &str) -> &Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "it does not say {words:?}{}",
            self.shown()
        );
        self
    }

    #[track_caller]
    pub fn hides(&self, words: &str) -> &Self {
        assert!(!self.stdout.contains(words) && !self.stderr.contains(words), "it says {words:?}{}", self.shown());
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}{}", self.shown()))
    }

    /// Objects in the output may have more keys than in `wanted`.
    #[track_caller]
    pub fn has(&self, wanted: Value) -> &Self {
        if let Some(difference) = difference(&wanted, &self.json(), "") {
            panic!("{difference}{}", self.shown());
        }
        self
    }
}

fn difference(wanted: &Value, actual: &Value, at: &str) -> Option<String> {
    match (wanted, actual) {
        (Value::Object(wanted), Value::Object(actual)) => {
            wanted.iter().find_map(|(key, wanted)| match actual.get(key) {
                Some(actual) => difference(wanted, actual, &format!("{at}.{key}")),
                None => Some(format!("{at}.{key} is missing")),
            })
        }
        _ => (wanted != actual).then(|| format!("{at} is {:.500}, not {wanted}", actual.to_string())),
    }
}
