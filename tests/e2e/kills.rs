//! Kills the binary at random moments. `KILLS=500` does so more often.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Folder, setting};

/// At most three attempts are in flight at once. Each writes its name, attempt and key to the log.
const MANIFEST: &str = r#"
workflow = { mode = "sequence", concurrency = 3 }
state.total = 0
[steps.map]
each = [1, 2, 3, 4, 5, 6]
uses = "trial/note"
with = { line = "map${item}/{attempt} {key}", ms = 3, failures = "${item % 2}" }
retry = { attempts = 2, delay = "2ms" }
output = "${item * item}"
set.total = "${output.sum()}"
undo = { uses = "trial/note", with.line = "unmap${output} {key}" }
[steps.loop]
repeat.times = 4
steps.add = { uses = "trial/add-one", with.n = "${state.total}", set.total = "${output}" }
steps.tell = { needs = "add", uses = "trial/note", with = { line = "round${round}=${state.total} {key}", ms = 2 } }
undo = { uses = "trial/note", with.line = "unloop${round} {key}" }
[steps.child]
workflow = "child.toml"
with.n = "${state.total}"
[steps.fail]
uses = "trial/note"
with = { line = "fail/{attempt} {key}", failures = 9 }
retry = { attempts = 2, delay = "2ms" }
[steps.tidy]
phase = "defer"
uses = "trial/note"
with.line = "tidy-${run.status}-${state.total} {key}"
"#;
const CHILD: &str = r#"
inputs.n.type = "integer"
plugins.trial = { path = "trial.wasm", allow.write = "out" }
steps.one = { uses = "trial/note", with = { line = "one${inputs.n} {key}", ms = 3 }, undo = { uses = "trial/note", with.line = "unone {key}" } }
steps.two = { needs = "one", uses = "trial/add-one", with.n = "${inputs.n}" }
outputs.n = "${steps.two.output}"
"#;

fn folder() -> Folder {
    let folder = Folder::with(MANIFEST);
    folder.write("child.toml", CHILD);
    folder
}

/// The result, without what differs between any two runs.
fn essence(mut value: Value) -> Value {
    if let Some(object) = value.as_object_mut() {
        object.retain(|key, _| !["started", "duration_ms", "fuel"].contains(&key.as_str()));
        object.values_mut().for_each(|inner| *inner = essence(inner.take()));
        if let Some(output @ Value::String(_)) = object.get_mut("output") {
            *output = output.as_str().unwrap().split(' ').next().into();
        }
    }
    value
}

/// For each attempt in the log, the keys that it ran with.
fn attempts(folder: &Folder) -> BTreeMap<String, Vec<String>> {
    let mut attempts: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for line in folder.log() {
        let (name, key) = line.split_once(' ').unwrap();
        attempts.entry(name.to_owned()).or_default().push(key.to_owned());
    }
    attempts
}

/// The log's names for the calls that the journal has begun and not ended.
fn in_flight(folder: &Folder) -> Vec<String> {
    let mut open = BTreeMap::new();
    for record in folder.journal() {
        let (kind, event) = record[1].as_object().into_iter().flatten().next().unwrap();
        match (kind.as_str(), event["what"]["call"]["input"]["line"].as_str()) {
            ("attempt", Some(line)) => open.insert(
                event["node"].to_string(),
                line.split(' ').next().unwrap().replace("{attempt}", &event["number"].to_string()),
            ),
            ("ended" | "faltered", _) => open.remove(&event["node"].to_string()),
            _ => None,
        };
    }
    open.into_values().collect()
}

#[test]
fn a_killed_run_ends_as_an_undisturbed_one_and_repeats_only_what_was_in_flight() {
    folder().run().exits(1);
    let (undisturbed, began) = (folder(), Instant::now());
    let expected = essence(undisturbed.run().exits(1).json());
    let (length, mut kills, mut repeats) = (began.elapsed(), 0, 0);
    while kills < setting("KILLS", 20) {
        let (folder, mut may_repeat) = (folder(), Vec::new());
        let ended = loop {
            let mut running = folder.start("run manifest.toml --id r --json");
            std::thread::sleep(Duration::from_micros(fastrand::u64(..length.as_micros() as u64)));
            if !running.has_ended() {
                running.signal(Signal::KILL);
            }
            match running.wait() {
                killed if killed.code == 137 => kills += 1,
                ended => break ended,
            }
            may_repeat.extend(in_flight(&folder));
        };
        assert_eq!(essence(ended.exits(1).json()), expected);
        let made = attempts(&folder);
        assert!(made.keys().eq(attempts(&undisturbed).keys()), "{made:?}");
        for (name, keys) in made {
            assert!(keys.iter().all(|key| *key == keys[0]), "{name} changed its key");
            assert!(
                keys.len() - 1 <= may_repeat.iter().filter(|cut_off| **cut_off == name).count(),
                "{name} ran again, though it was not in flight"
            );
            repeats += keys.len() - 1;
        }
    }
    println!("{kills} kills, {repeats} attempts repeated");
}
