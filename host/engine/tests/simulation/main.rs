//! Runs generated workflows in random orders, with failures, timers, requests and power cuts.
//!
//! `SEEDS=1000000 cargo test --release -p wfhost-engine --test simulation` runs more, and `FIRST_SEED` others.

mod audit;
mod generate;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use wfhost_plan::Bundle;

/// Each workflow is run this many times, a seed for each.
const ORDERS: u64 = 10;

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |number| number.parse().unwrap())
}

#[test]
fn generated_workflows_keep_the_rules() {
    let (first, count) = (setting("FIRST_SEED", 0), setting("SEEDS", 4000));
    let mut failures = Vec::new();
    for workflow in first / ORDERS..(first + count).div_ceil(ORDERS) {
        // A calm workflow has nothing in it that cancels, so the order of events must not matter.
        let is_calm = workflow % 2 == 0;
        let [main, child] = generate::manifests(workflow, is_calm);
        let bundle = Bundle::of([("main.toml", &*main), ("child.toml", &*child)]);
        let plan = Arc::new(
            wfhost_plan::reload(&bundle, &[]).unwrap_or_else(|problems| panic!("{problems}\n{main}\n{child}")),
        );
        let mut undisturbed = None;
        for seed in workflow * ORDERS..(workflow + 1) * ORDERS {
            let mut world = world::World::new(plan.clone(), seed, is_calm, undisturbed.is_some());
            let checked = catch_unwind(AssertUnwindSafe(|| {
                let result = world.run();
                let expected = undisturbed.get_or_insert_with(|| result.clone());
                assert!(!is_calm || result == *expected, "the result depends on the order:\n{result}\n{expected}");
            }));
            if checked.is_err() {
                eprintln!("that was seed {seed}");
                let child = if main.contains("child.toml") { &*child } else { "" };
                failures.push(format!("seed {seed}\n{main}\n{child}\n{}", world.story()));
                break;
            }
        }
    }
    let shortest = failures.iter().min_by_key(|story| story.len());
    assert!(shortest.is_none(), "{} workflows broke a rule. The shortest is {}", failures.len(), shortest.unwrap());
}
