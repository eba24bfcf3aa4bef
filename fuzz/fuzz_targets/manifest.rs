//! No bytes may panic or hang the way from a manifest to a plan, its diagnostics or its drawing.
//!
//! `cargo fuzz run --sanitizer none manifest -- -max_total_time=600 -timeout=20`, with some manifests in corpus/manifest.
#![no_main]

use wfhost_plan::{Bundle, Signature, Value, Variables, graph, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(manifest) = text::decode(bytes) else { return };
    let bundle = Bundle::of([("manifest.toml", &*manifest), ("child.toml", &*manifest)]);
    let mut draft = wfhost_plan::load(&bundle.main, &bundle, &[]);
    let schema = Value::from_json(
        r#"{"type": "object", "properties": {"n": {"type": "integer"}}, "additionalProperties": false}"#,
    )
    .ok();
    let signatures =
        [Signature { name: "add-one".into(), input: schema.clone(), output: schema, ..Signature::default() }];
    draft.check_wiring(|_| Some(&signatures[..]));
    match draft.finish() {
        Err(problems) => drop((problems.render(false), problems.located().count())),
        Ok(plan) => {
            drop((
                plan.warnings.render(true),
                graph::draw(&plan, graph::Format::Dot),
                graph::draw(&plan, graph::Format::Mermaid),
            ));
            let templates =
                plan.steps.iter().flat_map(|step| [&step.with, &step.output, &step.set]).chain([&plan.main().outputs]);
            templates.flatten().for_each(|template| drop(template.eval(&Variables(&[]))));
        }
    }
});
