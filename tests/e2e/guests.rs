//! Guests that try to get past the limits, some of them written here by hand.

use serde_json::json;

use crate::support::{Folder, eventually};

fn failure_of(module: &str) -> serde_json::Value {
    let folder = Folder::with("plugins.made = 'made.wasm'\nsteps.a = { uses = 'made', memory = '16MiB', fuel = '1G' }");
    folder.write("made.wasm", wat::parse_str(module).unwrap());
    folder.run().exits(1).json()["error"]["kind"].take()
}

#[test]
fn memory_counts_all_memories_and_tables() {
    let trap_if_refused =
        |grow: &str| format!("(func (export \"_start\") (loop (br_if 0 (i32.ne {grow} (i32.const -1)))) unreachable)");
    let modules = [
        format!("{} (func (export \"_start\"))", "(memory 100)".repeat(4)),
        format!("(memory 200) (memory 1) {}", trap_if_refused("(memory.grow 1 (i32.const 10))")),
        "(table 100000000 funcref) (func (export \"_start\"))".to_owned(),
        format!("(table 1 funcref) {}", trap_if_refused("(table.grow (ref.null func) (i32.const 100000))")),
    ];
    for module in modules {
        assert_eq!(failure_of(&format!("(module {module})")), "out-of-memory", "{module}");
    }
    assert_eq!(failure_of(&format!("(module {} (func (export \"_start\")))", "(memory 0)".repeat(90))), "trap");
}

#[test]
fn a_start_function_is_under_the_limits_too() {
    assert_eq!(
        failure_of("(module (func $spin (loop (br 0))) (start $spin) (func (export \"_start\")))"),
        "out-of-fuel"
    );
}

#[test]
fn an_import_that_the_host_lacks_is_named_by_check() {
    for (guest, import) in [
        ("(module (import \"env\" \"launch\" (func)) (func (export \"_start\")))", "env::launch"),
        ("(component (import \"acme:rocket/launch\" (instance (export \"now\" (func)))))", "acme:rocket/launch"),
    ] {
        let folder = Folder::with("plugins.made = 'made.wasm'\nsteps.a.uses = 'made'");
        folder.write("made.wasm", wat::parse_str(guest).unwrap());
        folder.wfhost("check manifest.toml").exits(2).says(import).says("made.wasm");
    }
}

#[test]
fn the_host_stays_small_while_guests_flood_it() {
    let folder = Folder::with(
        r#"workflow.concurrency = 2
        [steps]
        handles.uses = "trial/handles"
        state = { uses = "trial/hoard", with = { through = "state", bytes = 100000 } }
        memo = { uses = "trial/hoard", with = { through = "remember", bytes = 1000000 } }
        string = { uses = "trial/big", with.bytes = 60000000 }
        logs = { uses = "trial/print", with = { text = "${lists.range(1000).map(n, 'endless').join()}", times = 1000000000000 }, timeout = "2s" }
        calls = { uses = "trial/pester", timeout = "300ms" }"#,
    );
    folder.wfhost("check manifest.toml").exits(0);
    let (mut running, mut peak) = (folder.start("run manifest.toml --json"), 0);
    eventually("the run", || {
        peak = running.peak_memory().unwrap_or(peak);
        running.has_ended()
    });
    let ended = running.wait();
    let [limit, timeout] = ["limit", "timeout"].map(|kind| json!({ "error": { "kind": kind } }));
    ended.exits(1).has(json!({ "steps": { "handles": limit, "state": limit, "memo": limit, "string": limit, "logs": timeout, "calls": timeout } }));
    assert!(
        (1..500).contains(&peak) && ended.stderr.len() < 2 << 20,
        "{peak} MiB, and {} bytes of logs",
        ended.stderr.len()
    );
}

#[test]
fn guests_run_without_the_pool_where_address_space_is_limited() {
    let folder = Folder::with("steps.a = { each = [1, 2], uses = 'trial/add-one', with.n = '${item}' }");
    folder
        .sh("ulimit -v 4000000 && exec wfhost run manifest.toml --json")
        .exits(0)
        .has(json!({ "steps": { "a": { "output": [2, 3] } } }));
}
