use wfhost_sdk::testing::Step;
use wfhost_sdk::{Activity, Error, Result, activity, json, plugin, state, step};

#[derive(serde::Serialize, schemars::JsonSchema)]
struct Quote {
    cents: u64,
}

/// Prices an
/// order.
///
/// Not part of the summary.
#[activity(name = "get-price")]
fn price(count: String, discount: Option<u64>, #[serde(default)] extra: u64) -> Result<Quote> {
    Ok(Quote { cents: count.parse::<u64>()? * 100 + extra - discount.unwrap_or(0) })
}

#[activity]
fn total(#[input] numbers: Vec<i64>) -> i64 {
    numbers.iter().sum()
}

#[activity]
fn second_time() -> Result<u32> {
    state::set("touched", step::current().attempt)?;
    step::recall("first")?.ok_or(()).or_else(|()| {
        step::remember("first", step::current().attempt)?;
        Err(Error::new("busy", "later").retryable())
    })
}

plugin!(price, total, second_time);

#[test]
fn parameters_are_the_keys_of_the_input() {
    assert_eq!(price::run(r#"{"count": "3", "discount": 50}"#).unwrap(), r#"{"cents":250}"#);
    assert_eq!(total::run("[9007199254740993, 1]").unwrap(), "9007199254740994");
    assert_eq!(price::run(r#"{"count": "3", "typo": 1}"#).unwrap_err().kind(), Some("invalid-input"));
}

#[test]
fn a_question_mark_gives_a_retryable_failure() {
    assert_eq!(
        price("x".into(), None, 0).err(),
        Some(Error::new("error", "invalid digit found in string").retryable())
    );
}

#[test]
fn schemas_are_derived() {
    let signature = price::signature();
    let (input, output) = (signature.input.unwrap(), signature.output.unwrap());
    assert_eq!((price::NAME, signature.summary), ("get-price", "Prices an order."));
    assert_eq!((&input["required"], &input["properties"]["count"]["type"]), (&json!(["count"]), &json!("string")));
    assert_eq!(
        (&output["additionalProperties"], &output["properties"]["cents"]["type"]),
        (&json!(false), &json!("integer"))
    );
}

#[test]
fn a_failed_attempt_keeps_what_it_remembered_and_not_what_it_wrote() {
    let mut step = Step::default();
    assert_eq!(step.run(second_time).unwrap_err().kind(), Some("busy"));
    assert!(step.state.is_empty());
    assert_eq!(step.run(second_time), Ok(1));
    assert_eq!(step.state["touched"], 2);
}
