//! Counts that must not grow faster than the run does. Speed itself is for the benchmark.

use crate::support::Folder;

fn steps(count: usize, step: impl Fn(usize) -> String) -> String {
    (0..count).map(|at| format!("steps.s{at} = {{ {} }}\n", step(at))).collect()
}

fn needs(range: std::ops::Range<usize>) -> String {
    format!("needs = {:?}", range.map(|at| format!("s{at}")).collect::<Vec<_>>())
}

/// Records, bytes, and commits.
fn cost(manifest: &str) -> [usize; 3] {
    let folder = Folder::with(manifest);
    folder.wfhost("run manifest.toml -q").exits(0);
    let totals = folder.store().query_row("SELECT sum(length(records)), count(*) FROM journal", [], |row| {
        Ok((row.get::<_, u32>(0)?, row.get::<_, u32>(1)?))
    });
    totals.map(|(bytes, commits)| [folder.journal().len(), bytes as usize, commits as usize]).unwrap()
}

#[test]
fn records_and_bytes_per_step_do_not_grow_with_the_run() {
    type Shape = fn(usize) -> String;
    let shapes: [(&str, Shape); 5] = [
        ("chain", |n| steps(n, |at| format!("{}, set.k{at} = 1", needs(at.saturating_sub(1)..at)))),
        ("fan-out", |n| format!("steps.all = {{ each = '${{lists.range({n})}}', output = '${{item}}' }}")),
        ("join", |n| steps(n, |at| if at + 1 < n { format!("set.k{at} = 1") } else { needs(0..at) })),
        ("loop", |n| format!("state.n = 0\nsteps.all = {{ repeat.times = {n}, set.n = '${{state.n + 1}}' }}")),
        ("layers", |n| steps(n, |at| format!("{}, set.k{at} = 1", needs((at / 5).saturating_sub(1) * 5..at / 5 * 5)))),
    ];
    for (name, shape) in shapes {
        let ([_, small_bytes, _], [records, bytes, _]) = (cost(&shape(200)), cost(&shape(2000)));
        assert!(
            records <= 2 * 2000 + 10 && bytes <= 11 * small_bytes && bytes <= 220 * 2000,
            "{name}: {records} records, {small_bytes} then {bytes} bytes"
        );
    }
}

#[test]
fn state_that_no_step_reads_is_written_once() {
    let [_, bytes, _] = cost(&format!(
        "state.idle = '{}'\nsteps.a = {{ repeat.times = 100, uses = 'std/uuid', set.id = '${{output}}' }}",
        "x".repeat(1 << 20)
    ));
    assert!(bytes < (1 << 20) + 50_000, "{bytes}");
}

#[test]
fn a_step_with_effects_takes_one_commit_and_one_without_takes_none_of_its_own() {
    let [records, _, commits] = cost("steps.a = { repeat.times = 200, uses = 'trial/add-one', with.n = 1 }");
    assert!(records <= 3 * 200 + 10 && (200..=210).contains(&commits), "{records} records in {commits} commits");
    // On a slow machine the clock brings more commits, so they are counted against it.
    let began = std::time::Instant::now();
    let [_, _, commits] =
        cost("plugins.pure = 'trial.wasm'\nsteps.a = { repeat.times = 1000, uses = 'pure/add-one', with.n = 1 }");
    assert!(commits <= 3 + began.elapsed().as_millis() as usize / 25, "{commits} commits");
}
