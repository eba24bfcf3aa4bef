//! Seeded round trips of JSON through WIT values, by way of a real component.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};
use wfhost_sandbox::{Attempt, Ending, Host, Plugin, Sandbox};

struct NoStep;

impl Host for NoStep {}

fn everything(rng: &mut Rng) -> Value {
    let text = |rng: &mut Rng| (0..rng.usize(..5)).map(|_| rng.char(..)).collect::<String>();
    let double = |rng: &mut Rng| match f64::from_bits(rng.u64(..)) {
        n if n.is_finite() && rng.u8(..8) > 0 => json!(n),
        _ => json!(["NaN", "Infinity", "-Infinity"][rng.usize(..3)]),
    };
    let shapes = [json!("point"), json!({ "circle": double(rng) }), json!({ "box": [rng.u32(..), rng.u32(..)] })];
    let pick = |rng: &mut Rng, options: &[Value]| options[rng.usize(..options.len())].clone();
    let (byte, word) = (rng.u8(..), text(rng));
    json!({
        "yes": rng.bool(), "tiny": rng.i8(..), "byte": byte, "short": rng.i16(..), "port": rng.u16(..), "int": rng.i32(..),
        "count": rng.u32(..), "long": rng.i64(..), "huge": rng.u64(..), "single": f64::from(rng.i16(..)) / 10.0, "double": double(rng),
        "letter": rng.char(..), "text": text(rng), "bytes": text(rng).into_bytes(), "pair": [text(rng), rng.i32(..)],
        "size": pick(rng, &[json!("small"), json!("large")]),
        "rights": (["read", "write", "run"].into_iter().filter(|_| rng.bool()).collect::<Vec<_>>()),
        "shapes": (0..rng.usize(..4)).map(|_| pick(rng, &shapes)).collect::<Vec<_>>(),
        "maybe": pick(rng, &[Value::Null, json!(word)]),
        "twice": pick(rng, &[Value::Null, json!({ "some": null }), json!({ "some": byte })]),
        "outcome": pick(rng, &[json!({ "ok": byte }), json!({ "err": word })]),
        "bare": pick(rng, &[json!("ok"), json!("err")]),
    })
}

async fn mirror(plugin: &Plugin, input: &Value) -> Result<Value, String> {
    let attempt = Attempt {
        activity: "kinds.mirror".into(),
        input: input.to_string(),
        fuel: 1 << 30,
        memory: 1 << 26,
        timeout: Duration::from_secs(60),
        folders: Vec::new(),
        env: Vec::new(),
        host: Arc::new(NoStep),
    };
    match plugin.call(attempt, std::future::pending()).await.ending {
        Ending::Output(json) => Ok(serde_json::from_str(&json).unwrap()),
        Ending::Failed(failure) => Err(failure.to_string()),
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn what_fits_the_type_comes_back_the_same_and_the_schema_agrees_on_what_fits() {
    let wasm = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/guests/typed.wasm")).unwrap();
    let plugin = tokio::task::spawn_blocking(|| Sandbox::new(Default::default())?.load("0", || Ok(wasm)))
        .await
        .unwrap()
        .unwrap();
    let signature = plugin.description().activities.iter().find(|signature| signature.name == "kinds.mirror").unwrap();
    let schema = jsonschema::validator_for(signature.input.as_ref().unwrap()).unwrap();
    let intruders = [
        json!(null),
        json!(-129),
        json!(256),
        json!(0.5),
        json!(u64::MAX),
        json!("ab"),
        json!([]),
        json!([-1]),
        json!({}),
        json!({ "ok": 1, "err": "" }),
    ];
    for mut rng in (0..500).map(Rng::with_seed) {
        let mut input = json!({ "value": everything(&mut rng) });
        assert!(schema.is_valid(&input), "{input}");
        assert_eq!(mirror(&plugin, &input).await.as_ref(), Ok(&input["value"]));

        let field = rng.choice(input["value"].as_object().unwrap().keys()).unwrap().clone();
        input["value"][&field] = rng.choice(&intruders).unwrap().clone();
        match mirror(&plugin, &input).await {
            Ok(_) => assert!(schema.is_valid(&input), "{field} in {input}"),
            Err(why) => assert!(
                !schema.is_valid(&input) && why.starts_with(&format!("invalid-input: `with.value.{field}")),
                "{why}"
            ),
        }
    }
}
