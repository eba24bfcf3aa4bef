//! An order that reserves stock in this program, waits for approval, and gets its receipt from a sandboxed plugin.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use serde_json::json;
use wfhost_runtime::{Event, Failure, Manifest, Request, RunOptions, Runtime, StepSpec};

#[derive(serde::Deserialize)]
struct Reservation {
    count: u32,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let stock = Arc::new(AtomicU32::new(10));
    let runtime = Runtime::builder()
        .activity("shop/reserve", move |Reservation { count }, _step| {
            let stock = stock.clone();
            async move {
                let before = stock.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(count));
                before
                    .map(|before| before - count)
                    .map_err(|left| Failure::new("no-stock", format!("only {left} are left")))
            }
        })
        .subscribe(|event| {
            if let Event::Log { line, .. } = event {
                eprintln!("{}: {}", line.step, line.message);
            }
        })
        .build()?;

    let receipt = json!({ "message": "Approved by ${steps.approve.output}; ${steps.reserve.output} left" });
    let order = Manifest::new("order")
        .input("count", json!({ "type": "integer" }))
        .step("reserve", StepSpec::uses("shop/reserve").with(json!({ "count": "${inputs.count}" })))
        .step("approve", StepSpec::default().needs(["reserve"]).key("wait", "approval"))
        .step("receipt", StepSpec::uses("std/print").needs(["approve"]).with(receipt))
        .output("receipt", "${steps.receipt.output}");

    let workflow = runtime.load_manifest(&order).await?;
    let run = runtime.start(&workflow, RunOptions::default().inputs(json!({ "count": 3 }))).await?;
    runtime.request(run.id(), Request::signal("approval", "sales")?).await?;
    println!("{}", run.finish().await?.outputs);
    Ok(())
}
