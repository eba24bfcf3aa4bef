//! Runs each `[[case]]` in tests/cases/ against the binary, in a [`Folder`] of its own.

mod support;

use std::collections::BTreeMap;

use libtest_mimic::{Arguments, Trial};
use rustix::process::Signal;
use serde::Deserialize;
use support::{Ended, Folder, Running, eventually, repository};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Topic {
    case: Vec<Case>,
}

#[derive(Deserialize)]
struct Case {
    name: String,
    #[serde(default)]
    manifest: String,
    #[serde(default)]
    files: BTreeMap<String, String>,
    #[serde(default)]
    r#do: Vec<Command>,
    /// Without `do`, the case is one command.
    #[serde(flatten)]
    own: toml::Table,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Command {
    /// The arguments to `wfhost`.
    run: Option<String>,
    /// A shell command in its place.
    sh: Option<String>,
    env: BTreeMap<String, String>,
    /// Leave it running once out/log has this line.
    background: Option<String>,
    /// In place of a command: KILL, INT, TERM or none, for the one in the background, which is then checked.
    stop: Option<String>,
    exit: i32,
    /// What standard output must contain. It adds `--json` to `run`.
    json: Option<String>,
    stdout: Option<String>,
    says: Vec<String>,
    hides: Vec<String>,
    /// The lines of out/log.
    log: Option<Vec<String>>,
}

fn main() {
    let mut trials = Vec::new();
    for path in std::fs::read_dir(repository().join("tests/cases")).unwrap().map(|entry| entry.unwrap().path()) {
        let topic: Topic = toml::from_str(&std::fs::read_to_string(&path).unwrap())
            .unwrap_or_else(|error| panic!("{path:?}: {error}"));
        let name = |case: &Case| format!("{}: {}", path.file_stem().unwrap().display(), case.name);
        trials.extend(topic.case.into_iter().map(|case| {
            Trial::test(name(&case), || {
                case.run();
                Ok(())
            })
        }));
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

impl Case {
    fn run(mut self) {
        let (folder, mut background) = (Folder::with(&self.manifest), None);
        self.files.iter().for_each(|(name, text)| folder.write(name, text));
        if self.r#do.is_empty() {
            self.r#do.push(self.own.try_into().unwrap());
        } else {
            assert!(self.own.is_empty(), "beside `do`, these would be ignored: {}", self.own);
        }
        for command in &self.r#do {
            match (&command.stop, &command.background) {
                (Some(signal), _) => {
                    command.check(&stop(background.take().expect("nothing is in the background"), signal), &folder)
                }
                (None, Some(line)) => {
                    let running = background.insert(command.start(&folder));
                    eventually(line, || running.has_ended() || folder.log().contains(line));
                    assert!(
                        folder.log().contains(line),
                        "it ended first: {}",
                        background.take().unwrap().wait().stderr
                    );
                }
                (None, None) => command.check(&command.start(&folder).wait(), &folder),
            }
        }
    }
}

fn stop(running: Running, signal: &str) -> Ended {
    match signal {
        "KILL" => running.signal(Signal::KILL),
        "INT" => running.signal(Signal::INT),
        "TERM" => running.signal(Signal::TERM),
        other => assert_eq!(other, "none"),
    }
    running.wait()
}

impl Command {
    fn start(&self, folder: &Folder) -> Running {
        let (arguments, json) = (
            self.run.as_deref().unwrap_or("run manifest.toml --id r"),
            if self.json.is_some() { " --json" } else { "" },
        );
        Running::start(
            folder.shell(self.sh.as_ref().unwrap_or(&format!("exec wfhost {arguments}{json}"))).envs(&self.env),
        )
    }

    fn check(&self, ended: &Ended, folder: &Folder) {
        ended.exits(self.exit);
        self.json.iter().for_each(|json| _ = ended.has(serde_json::from_str(json).unwrap()));
        self.stdout.iter().for_each(|stdout| assert_eq!(&ended.stdout, stdout));
        self.says.iter().for_each(|words| _ = ended.says(words));
        self.hides.iter().for_each(|words| _ = ended.hides(words));
        self.log.iter().for_each(|log| assert_eq!(&folder.log(), log));
    }
}
