use wfhost_sdk::{Result, activity, plugin, state};

/// Greets someone, and counts the greetings on this branch.
#[activity]
fn greet(name: String) -> Result<String> {
    state::set("greetings", state::get("greetings")?.unwrap_or(0) + 1)?;
    Ok(format!("Hello, {name}!"))
}

plugin!(greet);

#[test]
fn it_greets_and_counts() {
    let mut step = wfhost_sdk::testing::Step::default();
    assert_eq!(step.run(|| greet("world".into())), Ok("Hello, world!".into()));
    assert_eq!(step.state["greetings"], 1);
}
