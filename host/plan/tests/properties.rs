//! Seeded properties of templates, durations and sizes.

use std::time::Duration;

use fastrand::Rng;
use wfhost_plan::{Bundle, Fuel, Size, Value, Variables, parse_duration};

fn seeds() -> impl Iterator<Item = Rng> {
    (0..1500).map(Rng::with_seed)
}

fn noise(rng: &mut Rng, parts: &[&str]) -> String {
    (0..rng.usize(..8)).map(|_| parts[rng.usize(..parts.len())]).collect()
}

const AWKWARD: &[&str] = &["$", "{", "}", "${", "$${", "'", "\"", "\\", "r", "é", " ", "\n", "'''", "1"];

fn expand(template: &str) -> Result<Value, String> {
    let manifest = format!("inputs.data = {{}}\nsteps.a.output = {}", Value::from(template));
    let plan =
        wfhost_plan::reload(&Bundle::of([("m.toml", &*manifest)]), &[]).map_err(|problems| problems.to_string())?;
    let scope = Variables(&[("inputs", Value::map([("data", "${1 + 1}".into())]))]);
    plan[plan.main().group.members[0]].output.as_ref().unwrap().eval(&scope).map_err(|error| error.to_string())
}

#[test]
fn text_and_expressions_come_out_as_they_went_in() {
    for mut rng in seeds() {
        let (mut template, mut expected) = ("<".to_owned(), "<".to_owned());
        for _ in 0..rng.usize(..4) {
            let (text, inner) = (noise(&mut rng, AWKWARD) + "|", noise(&mut rng, AWKWARD));
            let quoted = Value::from(&*inner).to_string();
            let (code, gives) = match rng.u8(..4) {
                0 => (quoted, inner),
                1 => (format!("{{'}}': {{'k': {quoted}}}}}['}}'].k"), inner),
                2 => (r"r'\' + '''}'}'''".to_owned(), r"\}'}".to_owned()),
                _ => ("inputs.data".to_owned(), "${1 + 1}".to_owned()),
            };
            template += &format!("{}${{{code}}}", text.replace("${", "$${"));
            expected += &(text + &gives);
        }
        assert_eq!(expand(&template), Ok(expected.into()), "{template}");
    }
}

#[test]
fn any_text_is_expanded_or_refused_and_text_without_an_expression_is_left_alone() {
    for text in seeds().map(|mut rng| noise(&mut rng, AWKWARD)) {
        let expanded = expand(&text);
        assert!(text.contains("${") || expanded == Ok(text.as_str().into()), "{text}");
    }
}

#[test]
fn a_duration_is_the_sum_of_its_parts() {
    for mut rng in seeds() {
        let (mut text, mut ms) = (String::new(), 0);
        for (unit, scale) in [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)] {
            let count = rng.u64(..2000);
            if rng.bool() || (unit == "ms" && text.is_empty()) {
                text += &format!("{count}{unit}{}", if rng.bool() { " " } else { "" });
                ms += count * scale;
            }
        }
        assert_eq!(parse_duration(&text), Ok(Duration::from_millis(ms)), "{text}");
    }
    for wrong in ["", "5", "-1s", "1 month", "1s ago", "9999999d", "1e3s"] {
        assert!(parse_duration(wrong).is_err(), "{wrong}");
    }
}

#[test]
fn sizes_and_fuel_are_exact_or_refused() {
    for mut rng in seeds() {
        let count = rng.u64(1..) >> rng.u32(..64) | 1;
        for (unit, scale) in
            [("", 1), ("kB", 1000), ("KiB", 1 << 10), (" MB", 1_000_000), ("mib", 1 << 20), ("GiB", 1 << 30)]
        {
            assert_eq!(format!("{count}{unit}").parse().ok(), count.checked_mul(scale).map(Size));
        }
        let thousandths = rng.u64(..1000);
        assert_eq!(
            format!("{count}.{thousandths:03}k").parse().ok(),
            count.checked_mul(1000).and_then(|n| n.checked_add(thousandths)).map(Fuel)
        );
        let junk = noise(&mut rng, &["1", ".", "-", "e", "M", "é", " ", "99999999999999999999"]);
        assert!(junk.parse::<Fuel>().is_err() || junk.contains(['1', '9']), "{junk}");
    }
}
