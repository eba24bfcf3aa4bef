//! What starts runs under `wfhost serve`: a schedule, or a signed request.

use croner::parser::{CronParser, FixedTimeRule, Year};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

use crate::{Name, SecretId, Template, Value};

#[derive(Debug)]
pub struct Trigger {
    pub source: TriggerSource,
    /// A table, whose expressions read `trigger`.
    pub inputs: Option<Template>,
}

impl Trigger {
    pub fn webhook(&self) -> Option<&Webhook> {
        if let TriggerSource::Webhook(hook) = &self.source { Some(hook) } else { None }
    }
}

#[derive(Debug)]
pub enum TriggerSource {
    Cron(Box<Schedule>),
    Webhook(Webhook),
}

#[derive(Debug)]
pub struct Webhook {
    pub name: Name,
    pub secret: SecretId,
    pub signature_header: String,
    /// Deliveries with the same key give the same run.
    pub key: Option<Template>,
}

#[derive(Debug)]
pub struct Schedule {
    pub written: String,
    pub(crate) pattern: croner::Cron,
    pub(crate) zone: TimeZone,
    pub overlap: Overlap,
    pub missed: Missed,
}

/// What becomes of a time that comes while the run of an earlier one has not ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Overlap {
    Skip,
    Wait,
    Allow,
}

/// Which of the times that have passed unfired are made up for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Missed {
    Latest,
    All,
    Skip,
}

pub(crate) fn parse_cron(written: &str) -> Result<croner::Cron, String> {
    let parser = CronParser::builder().year(Year::Disallowed).sloppy_ranges(true);
    let pattern = parser.fixed_time_rule(FixedTimeRule::NoWildcard).build().parse(written);
    let pattern = pattern.map_err(|error| {
        let why = match written.split(' ').count() {
            5 | 6 => error.to_string().rsplit(": ").next().unwrap_or_default().trim_end_matches('.').to_owned(),
            _ => "it needs five fields".into(),
        };
        format!("this is no cron pattern: {why}; the fields are minute, hour, day, month and weekday, as in \"0 9 * * MON-FRI\"")
    })?;
    let comes = pattern.find_next_occurrence(&Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC), true).is_ok();
    comes.then_some(pattern).ok_or_else(|| "no date matches this pattern".into())
}

pub(crate) fn parse_zone(name: &str) -> Result<TimeZone, String> {
    TimeZone::get(name.trim()).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let known: Vec<_> = jiff::tz::db().available().map(|zone| zone.to_string()).collect();
        let by_city = known.iter().map(String::as_str).find(|zone| zone.rsplit('/').next() == Some(name));
        let like = by_city.or_else(|| crate::text::nearest(name, known.iter().map(String::as_str)));
        format!("there is no time zone `{name}`; use a name such as `{}`", like.unwrap_or("Europe/Berlin"))
    })
}

/// Times are milliseconds since 1970.
impl Schedule {
    pub fn zone_name(&self) -> &str {
        self.zone.iana_name().unwrap_or("UTC")
    }

    fn local(&self, time: u64) -> Option<ZonedDateTime> {
        Some(Timestamp::from_second((time / 1000).try_into().ok()?).ok()?.to_zoned_datetime(self.zone.clone()))
    }

    pub fn first_after(&self, time: u64) -> Option<u64> {
        self.pattern.find_next_occurrence(&self.local(time)?, false).ok()?.timestamp().as_millisecond().try_into().ok()
    }

    /// The last time after `since` that is not after `now`. Only forward searches are used, so that a change of the
    /// clocks is judged one way.
    pub fn latest_between(&self, since: u64, now: u64) -> Option<u64> {
        let due_after = |time| self.first_after(time).filter(|&next| next <= now);
        let (mut latest, mut bound) = (due_after(since)?, now);
        while latest < bound {
            let middle = latest + (bound - latest) / 2;
            match due_after(middle) {
                Some(later) => latest = later,
                None => bound = middle,
            }
        }
        Some(latest)
    }

    /// `trigger`, as the expressions in `inputs` see it.
    pub fn occasion(&self, time: u64) -> Value {
        let written =
            |format| self.local(time).map(|local| local.strftime(format).to_string().into()).unwrap_or_default();
        Value::map([("time", written("%Y-%m-%dT%H:%M:%S%:z")), ("date", written("%Y-%m-%d"))])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn berlin(written: &str) -> Schedule {
        let (pattern, zone) = (parse_cron(written).unwrap(), parse_zone("Europe/Berlin").unwrap());
        Schedule { written: written.into(), pattern, zone, overlap: Overlap::Skip, missed: Missed::Latest }
    }

    fn ms(time: &str) -> u64 {
        time.parse::<Timestamp>().unwrap().as_millisecond() as u64
    }

    fn times(written: &str, from: &str, count: usize) -> Vec<String> {
        let schedule = berlin(written);
        let times = std::iter::successors(Some(ms(from)), |&time| schedule.first_after(time)).skip(1).take(count);
        times.map(|time| schedule.occasion(time).get("time").unwrap().as_str().unwrap()[5..].to_owned()).collect()
    }

    #[test]
    fn a_fixed_time_that_the_clocks_skip_fires_once_after_the_gap() {
        assert_eq!(times("30 2 * * *", "2026-03-28T12:00Z", 2), ["03-29T03:00:00+02:00", "03-30T02:30:00+02:00"]);
        assert_eq!(times("15,45 2 * * *", "2026-03-28T12:00Z", 2), ["03-29T03:00:00+02:00", "03-30T02:15:00+02:00"]);
    }

    #[test]
    fn a_fixed_time_that_the_clocks_repeat_fires_the_first_time() {
        assert_eq!(times("30 2 * * *", "2026-10-24T12:00Z", 2), ["10-25T02:30:00+02:00", "10-26T02:30:00+01:00"]);
        assert_eq!(times("30 2 * * *", "2026-10-25T01:10Z", 1), ["10-26T02:30:00+01:00"]);
    }

    #[test]
    fn an_interval_keeps_its_pace_when_the_clocks_change() {
        assert_eq!(times("30 * * * *", "2026-03-29T00:00Z", 2), ["03-29T01:30:00+01:00", "03-29T03:30:00+02:00"]);
        assert_eq!(times("30 * * * *", "2026-10-25T00:00Z", 2), ["10-25T02:30:00+02:00", "10-25T02:30:00+01:00"]);
    }

    #[test]
    fn the_latest_missed_time_is_found_without_walking_them_all() {
        let (since, now) = (ms("2020-01-01T00:00Z"), ms("2026-10-25T01:45:07.5Z"));
        assert_eq!(berlin("* * * * * *").latest_between(since, now), Some(ms("2026-10-25T01:45:07Z")));
        assert_eq!(berlin("30 2 * * *").latest_between(since, now), Some(ms("2026-10-25T00:30Z")));
        assert_eq!(berlin("30 2 * * *").latest_between(ms("2026-10-25T00:30Z"), now), None);
    }
}
