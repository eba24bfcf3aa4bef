//! Durations, sizes, fuel and rates as people write them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

/// An amount of computation: about one WebAssembly instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fuel(pub u64);

/// A number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

/// At most `count` calls in any `period`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rate {
    pub count: u32,
    pub period: Duration,
}

/// Longer spans would overflow the clocks that they are added to.
const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let wrong = || format!("`{text}` is not a duration; write one like \"250ms\", \"1h 30m\" or \"2d\"");
    let span: jiff::Span = text.trim().parse().map_err(|_| wrong())?;
    let signed = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours());
    let signed = signed.map_err(|_| format!("`{text}` has no fixed length; write months and years in days"))?;
    let duration = Duration::try_from(signed).map_err(|_| format!("the duration `{text}` is negative"))?;
    if duration > LONGEST { Err(format!("`{text}` is longer than the limit of 100 years")) } else { Ok(duration) }
}

/// An RFC 3339 time, in milliseconds since 1970. An earlier one is just as much in the past.
pub fn parse_time(value: &crate::Value) -> Result<u64, String> {
    let time = value.as_str().and_then(|text| text.parse::<jiff::Timestamp>().ok());
    let wrong = || {
        format!(
            "{} is not an RFC 3339 time with an offset and before the year 9999, like \"2030-01-31T09:00:00Z\"",
            value.brief()
        )
    };
    time.map(|time| time.as_millisecond().try_into().unwrap_or(0)).ok_or_else(wrong)
}

/// The two largest units, as in `1h 30m`, or a fraction of seconds.
pub fn show_duration(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let pair = |big: u64, big_unit: &str, small: u64, small_unit: &str| match seconds % big / small {
        0 => format!("{}{big_unit}", seconds / big),
        rest => format!("{}{big_unit} {rest}{small_unit}", seconds / big),
    };
    match seconds {
        0 => format!("{}ms", duration.as_millis()),
        1..60 => format!("{}s", (duration.as_millis() / 10) as f64 / 100.0),
        60..3600 => pair(60, "m", 1, "s"),
        3600..86_400 => pair(3600, "h", 60, "m"),
        _ => pair(86_400, "d", 3600, "h"),
    }
}

const FUEL_UNITS: &[(&str, u64)] =
    &[("T", 1_000_000_000_000), ("G", 1_000_000_000), ("M", 1_000_000), ("k", 1000), ("", 1)];
const SIZE_UNITS: &[(&str, u64)] = &[
    ("TiB", 1 << 40),
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("KiB", 1 << 10),
    ("B", 1),
    ("", 1),
    ("TB", 1_000_000_000_000),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("kB", 1000),
];

fn parse_scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim().replace('_', "");
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let (_, scale) = units.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let amount = digits.checked_mul((*scale).into())? / 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    u64::try_from(amount).ok().filter(|&amount| amount > 0)
}

fn show_scaled(amount: u64, units: &[(&str, u64)], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (unit, scale) = units.iter().find(|(_, scale)| amount.max(1) >= *scale).unwrap_or(&("", 1));
    f.pad(&format!("{}{unit}", (amount as f64 / *scale as f64 * 10.0).round() / 10.0))
}

impl FromStr for Fuel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong =
            || format!("`{text}` is not an amount of fuel; write one above zero, like \"500k\", \"20M\" or \"2G\"");
        parse_scaled(text, FUEL_UNITS).map(Self).ok_or_else(wrong)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || format!("`{text}` is not a size; write one above zero, like \"64MiB\" or \"10MB\"");
        parse_scaled(text, SIZE_UNITS).map(Self).ok_or_else(wrong)
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (count, period) = text.split_once('/')?;
            let period = parse_duration(period).or_else(|_| parse_duration(&format!("1{}", period.trim()))).ok()?;
            let count = count.trim().parse().ok().filter(|&count| count > 0)?;
            (!period.is_zero()).then_some(Self { count, period })
        };
        parse().ok_or_else(|| format!("`{text}` is not a rate; write one like \"10/s\" or \"100/5m\""))
    }
}

impl From<Fuel> for u64 {
    fn from(fuel: Fuel) -> Self {
        fuel.0
    }
}

impl From<Size> for u64 {
    fn from(size: Size) -> Self {
        size.0
    }
}

impl fmt::Display for Fuel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        show_scaled(self.0, FUEL_UNITS, f)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        show_scaled(self.0, SIZE_UNITS, f)
    }
}
