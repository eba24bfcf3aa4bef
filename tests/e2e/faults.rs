//! A store that is full, locked or damaged, and a compile cache that is damaged or shared.

use serde_json::json;

use crate::support::{Folder, eventually};

const CHAIN: &str = r#"
steps.chain = { repeat.times = 40, uses = "trial/note", with.line = "${string(round)}", output = "${lists.range(5000)}" }
"#;

#[test]
fn no_effect_starts_after_the_disk_is_full_and_the_run_resumes_once_it_is_not() {
    let folder = Folder::with(CHAIN);
    folder.wfhost("check manifest.toml").exits(0);
    // Room for the plugin and some of the rounds, in blocks of 512 bytes.
    folder.sh("ulimit -f 2000 && exec wfhost run manifest.toml --id r").exits(5).says("disk").says("wfhost resume r");
    let (done, begun) = (
        folder.log().len(),
        folder.journal().iter().filter(|record| record[1]["attempt"]["what"]["call"].is_object()).count(),
    );
    assert!((1..40).contains(&done) && done <= begun, "{done} rounds ran, and {begun} are on disk");
    folder.wfhost("resume r").exits(0);
    let mut log = folder.log();
    assert!(log.len() <= 41);
    log.dedup();
    assert_eq!(log, (0..40).map(|round| round.to_string()).collect::<Vec<_>>());
}

#[test]
fn a_locked_store_stops_the_run_before_its_next_effect() {
    let folder = Folder::with(
        "steps.a = { uses = 'trial/note', with = { line = 'a', ms = 1500 } }\nsteps.b = { needs = 'a', uses = 'trial/note', with.line = 'b' }",
    );
    let running = folder.start("run manifest.toml --id r");
    eventually("the first step", || !folder.log().is_empty());
    let intruder = folder.store();
    intruder.execute_batch("BEGIN IMMEDIATE").unwrap();
    running.wait().exits(5).says("locked");
    assert_eq!(folder.log(), ["a"]);
    drop(intruder);
    folder.wfhost("resume r").exits(0);
    assert_eq!(folder.log(), ["a", "a", "b"]);
}

#[test]
fn a_damaged_store_is_named_as_such() {
    for damage in
        ["UPDATE journal SET records = x'7b'", "DELETE FROM journal WHERE after > 0", "UPDATE blobs SET bytes = x'00'"]
    {
        let folder = Folder::with("steps.a.wait = 'go'");
        folder.run().exits(3);
        folder.store().execute_batch(damage).unwrap();
        folder.wfhost("signal r go").exits(5).says("damaged");
    }
    let folder = Folder::with("steps.a = {}");
    folder.write(".store/runs.db", "not a database, and longer than the header of one would be".repeat(100));
    folder.run().exits(5).says("damaged").says("runs.db");
}

#[test]
fn a_long_loop_resumes_from_its_snapshot_and_also_without_it() {
    let folder = Folder::with(
        "state.n = 0\nsteps.a = { repeat.times = 12000, set.n = '${state.n + 1}' }\nsteps.b = { needs = 'a', wait = 'go', output = '${state.n}' }",
    );
    folder.run().exits(3);
    folder.sh("cp -r .store copy").exits(0);
    // What lies before the snapshot is not read.
    assert_eq!(
        folder
            .store()
            .execute("UPDATE journal SET records = x'' WHERE after = 0 AND EXISTS (SELECT 1 FROM snapshots)", []),
        Ok(1)
    );
    folder.wfhost("signal r go --json").exits(0).has(json!({ "steps": { "b": { "output": 12000 } } }));
    rusqlite::Connection::open(folder.path("copy/runs.db"))
        .unwrap()
        .execute_batch("UPDATE snapshots SET body = substr(body, 1, 200)")
        .unwrap();
    folder
        .wfhost("signal r go --json --store copy/runs.db")
        .exits(0)
        .has(json!({ "steps": { "b": { "output": 12000 } } }));
}

#[test]
fn the_compile_cache_is_shared_and_mends_itself() {
    let folder = Folder::empty();
    folder.write("typed.wasm", std::fs::read(crate::support::repository().join("tests/guests/typed.wasm")).unwrap());
    let call = "WFHOST_CACHE=cache wfhost plugin call typed.wasm greet -i first-name=you -q";
    let together = folder.sh(&format!("for n in 1 2 3 4; do {call} & done; wait"));
    assert_eq!(together.stdout, "\"Hello, you\"\n".repeat(4));
    let files = || std::fs::read_dir(folder.path("cache/code")).unwrap().map(|entry| entry.unwrap().path());
    for extension in ["cwasm", "note"] {
        let path = files().find(|path| path.extension().is_some_and(|end| end == extension)).unwrap();
        let whole = std::fs::read(&path).unwrap();
        let flipped: Vec<_> =
            whole.iter().enumerate().map(|(at, byte)| if at == whole.len() / 3 { !byte } else { *byte }).collect();
        for damaged in [&flipped[..], &whole[..whole.len() / 2], &[]] {
            std::fs::write(&path, damaged).unwrap();
            folder.sh(call).exits(0).says("Hello, you");
            assert!(std::fs::read(&path).unwrap() == whole);
        }
    }
    assert_eq!(files().count(), 3);
}
