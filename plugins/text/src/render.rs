//! Lays out the report, from what the branches before it left in state.

use std::collections::BTreeMap;

use wfhost_sdk::{Result, activity, state};

use crate::measure::Measured;

/// A Markdown report of `totals`, `kinds` and `largest` in state.
#[activity]
pub fn render(title: String) -> Result<String> {
    let table = |heading: &str, columns: &str, rows: Vec<String>| {
        format!(
            "\n## {heading}\n\n| {columns} |\n|---{}|\n{}",
            "|--:".repeat(columns.matches('|').count()),
            rows.concat()
        )
    };
    let counts = |key| -> Result<Vec<_>> {
        let counts: BTreeMap<String, u64> = state::get(key)?.unwrap_or_default();
        Ok(counts.iter().map(|(name, count)| format!("| {name} | {count} |\n")).collect())
    };
    let largest: Vec<Measured> = state::get("largest")?.unwrap_or_default();
    let largest = largest
        .iter()
        .map(|file| format!("| {} | {} | {} | {} |\n", escaped(&file.path), file.bytes, file.lines, file.words));
    Ok([
        format!("# {}\n", escaped(&title)),
        table("Totals", "Measure | Count", counts("totals")?),
        table("Kinds of file", "Kind | Files", counts("kinds")?),
        table("Largest files", "File | Bytes | Lines | Words", largest.collect()),
    ]
    .concat())
}

/// A file's name is text, whatever Markdown would make of it.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '\\' | '`' | '*' | '_' | '[' | ']' | '<' | '>' | '|' | '&' | '~' | '#' => format!("\\{c}"),
        _ if c.is_control() => c.escape_default().to_string(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use wfhost_sdk::json;
    use wfhost_sdk::testing::Step;

    #[test]
    fn a_name_cannot_break_the_table() {
        let mut step = Step::default();
        step.state.insert(
            "largest".into(),
            json!([{ "path": "a|b\n<i>", "kind": "text", "bytes": 3, "lines": 2, "words": 1 }]),
        );
        assert!(step.run(|| super::render("t".into())).unwrap().ends_with("| a\\|b\\n\\<i\\> | 3 | 2 | 1 |\n"));
    }
}
