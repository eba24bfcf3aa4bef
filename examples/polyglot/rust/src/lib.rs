use wfhost_sdk::{Result, activity, plugin, state};

/// Puts the words of a text in state, in lower case.
#[activity]
fn split(text: String) -> Result {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    state::set("words", words.map(str::to_lowercase).collect::<Vec<_>>())
}

plugin!(split);
