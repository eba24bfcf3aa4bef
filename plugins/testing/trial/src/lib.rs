//! The plugin that the tests and benchmarks call: well-behaved activities here, and the others in `hostile`.

mod hostile;

use std::io::Write;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use wfhost_sdk::{Error, Result, Value, activity, json, plugin, state, step};

plugin!(
    echo,
    add_one,
    crunch,
    instance_calls,
    info,
    flaky,
    get,
    put,
    keys,
    emit,
    note,
    read,
    env,
    sleep,
    checkpoint,
    report,
    hostile::spin,
    hostile::allocate,
    hostile::descend,
    hostile::panic,
    hostile::print,
    hostile::big,
    hostile::hoard,
    hostile::handles,
    hostile::pester,
    hostile::connect,
    hostile::link,
    hostile::NotJson,
);

#[activity]
fn echo(#[input] value: Value) -> Value {
    value
}

#[activity(name = "add-one")]
fn add_one(n: i64) -> i64 {
    n + 1
}

/// The sum of the Collatz stopping times below `n`: branches and arithmetic, and no memory.
#[activity]
fn crunch(n: u64) -> u64 {
    let next = |&n: &u64| (n > 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
    (1..n).map(|start| std::iter::successors(Some(start), next).count() as u64).sum()
}

#[activity(name = "instance-calls")]
fn instance_calls() -> u32 {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    CALLS.fetch_add(1, Ordering::Relaxed) + 1
}

#[activity]
fn info() -> Value {
    let info = step::current();
    json!({ "run": info.run_id, "path": info.path, "attempt": info.attempt, "key": info.idempotency_key })
}

/// Writes `tries` to state, and fails the first `failures` attempts.
#[activity]
fn flaky(failures: u32, kind: Option<String>, #[serde(default)] permanent: bool) -> Result<u32> {
    let attempt = step::current().attempt;
    state::set("tries", state::get("tries")?.unwrap_or(0) + 1)?;
    let error = Error::new(kind.as_deref().unwrap_or("flaky"), format!("attempt {attempt} failed"));
    if attempt > failures { Ok(attempt) } else { Err(if permanent { error } else { error.retryable() }) }
}

#[activity]
fn get(key: String) -> Result<Option<Value>> {
    state::get(&key)
}

/// Without a value, deletes the key.
#[activity]
fn put(key: String, value: Option<Value>) -> Result {
    match value {
        Some(value) => state::set(&key, value)?,
        None => state::delete(&key),
    }
    Ok(())
}

#[activity]
fn keys() -> Vec<String> {
    state::keys()
}

/// Emits the numbers below `count`, logging each to a `file` first. A first attempt fails after `crash_after` of them.
#[activity]
fn emit(count: u32, file: Option<String>, crash_after: Option<u32>) -> Result<u32> {
    for n in 0..count {
        if crash_after == Some(n) && step::current().attempt == 1 {
            return Err("crashed".into());
        }
        file.iter().try_for_each(|file| append(file, &format!("emit {n}")))?;
        step::emit(n)?;
    }
    Ok(count)
}

fn append(file: &str, line: &str) -> Result {
    Ok(std::fs::File::options().create(true).append(true).open(file)?.write_all(format!("{line}\n").as_bytes())?)
}

/// Appends a line to out/log, sleeps, and fails the first `failures` attempts. `{key}` and `{attempt}` are filled in.
#[activity]
fn note(line: String, #[serde(default)] ms: u64, #[serde(default)] failures: u32) -> Result<String> {
    let info = step::current();
    append("out/log", &line.replace("{key}", &info.idempotency_key).replace("{attempt}", &info.attempt.to_string()))?;
    sleep(ms);
    if info.attempt > failures { Ok(line) } else { Err("not yet".into()) }
}

#[activity]
fn read(path: String) -> Result<String> {
    Ok(std::fs::read_to_string(path)?)
}

#[activity]
fn env() -> std::collections::BTreeMap<String, String> {
    std::env::vars().collect()
}

#[activity]
fn sleep(ms: u64) -> u64 {
    std::thread::sleep(Duration::from_millis(ms));
    ms
}

/// Returns what an earlier attempt remembered. With nothing to recall, it remembers `value`, says so in out/log, and hangs.
#[activity]
fn checkpoint(value: Value) -> Result<Value> {
    if let Some(saved) = step::recall::<Value>("saved")? {
        return Ok(json!({ "recalled": saved }));
    }
    step::remember("saved", value)?;
    note("remembered".into(), 600_000, 0).map(Value::from)
}

#[activity]
fn report(steps: u64, #[serde(default)] ms: u64) {
    for done in 1..=steps {
        step::progress(done, Some(steps), "working");
        sleep(ms);
    }
}
