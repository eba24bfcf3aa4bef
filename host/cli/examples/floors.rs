//! What no durable, sandboxed engine can beat, for the benchmark: bare commits, bare instances, and native code.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use wfhost_sandbox::{Attempt, Ending, Host, Sandbox};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<()> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let (took, result) = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["commit", count, folder] => commits(count.parse()?, folder)?,
        ["instance", count, wasm] => instances(count.parse()?, wasm)?,
        ["native", n] => crunch(n.parse()?),
        _ => bail!("usage: floors commit COUNT FOLDER | instance COUNT trial.wasm | native N"),
    };
    println!("{}", serde_json::json!({ "seconds": took.as_secs_f64(), "result": result }));
    Ok(())
}

fn commits(count: u32, folder: &str) -> Result<(Duration, u64)> {
    let db = rusqlite::Connection::open(format!("{folder}/floor.db"))?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; DROP TABLE IF EXISTS steps; CREATE TABLE steps (n)",
    )?;
    let (mut insert, began) = (db.prepare("INSERT INTO steps VALUES (?1)")?, Instant::now());
    (0..count).try_for_each(|n| insert.execute([n]).map(drop))?;
    Ok((began.elapsed(), db.query_row("SELECT count(*) FROM steps", [], |row| row.get::<_, u32>(0))?.into()))
}

struct NoStep;

impl Host for NoStep {}

fn instances(count: u32, path: &str) -> Result<(Duration, u64)> {
    let threads = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let _entered = threads.enter();
    let wasm = std::fs::read(path)?;
    let plugin = Sandbox::new(Default::default())?.load("0", || Ok(wasm))?;
    let (mut n, began) = (0, Instant::now());
    for _ in 0..count {
        let attempt = Attempt {
            activity: "add-one".into(),
            input: format!("{{\"n\":{n}}}"),
            fuel: u64::from(u32::MAX),
            memory: 1 << 29,
            timeout: Duration::from_secs(60),
            folders: Vec::new(),
            env: Vec::new(),
            host: Arc::new(NoStep),
        };
        match threads.block_on(plugin.call(attempt, std::future::pending())).ending {
            Ending::Output(output) => n = output.parse()?,
            other => bail!("{other:?}"),
        }
    }
    Ok((began.elapsed(), n))
}

/// The same as the test guest's.
fn crunch(n: u64) -> (Duration, u64) {
    let (began, next) = (Instant::now(), |&n: &u64| (n > 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 }));
    let sum = std::hint::black_box((1..n).map(|start| std::iter::successors(Some(start), next).count() as u64).sum());
    (began.elapsed(), sum)
}
