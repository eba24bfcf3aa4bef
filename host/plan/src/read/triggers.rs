//! Reads `[[triggers]]`, once the inputs and secrets that they name are known.

use super::document::Item;
use super::names::Place;
use super::{Reader, keys};
use crate::trigger::{parse_cron, parse_zone};
use crate::{Missed, Overlap, Schedule, Template, Trigger, TriggerSource, Webhook};

impl Reader<'_> {
    pub(super) fn triggers(&mut self, document: &Item, inputs: &[crate::Input]) -> Vec<Trigger> {
        let mut triggers: Vec<Trigger> = Vec::new();
        for item in document.get("triggers").map_or(&[][..], Item::one_or_many) {
            let Some(trigger) = self.trigger(item, inputs) else { continue };
            let name = |trigger: &Trigger| trigger.webhook().map(|hook| hook.name.clone());
            if name(&trigger).is_some() && triggers.iter().any(|earlier| name(earlier) == name(&trigger)) {
                self.problems.error(item.span, "an earlier trigger has this `webhook` name");
            }
            triggers.push(trigger);
        }
        triggers
    }

    fn trigger(&mut self, item: &Item, declared: &[crate::Input]) -> Option<Trigger> {
        let table = self.table(item, keys::TRIGGER)?;
        let (cron, webhook) = (table.get("cron"), table.get("webhook"));
        let place = match (cron, webhook) {
            (Some(_), None) => Place::CRON,
            (None, Some(_)) => Place::WEBHOOK,
            _ => {
                self.problems.error(table.span, "a trigger needs exactly one of `cron` and `webhook`");
                return None;
            }
        };
        ["timezone", "overlap", "missed"].iter().for_each(|key| self.only_with(table, key, cron.is_some(), "`cron`"));
        for key in ["secret", "signature-header", "key"] {
            self.only_with(table, key, webhook.is_some(), "`webhook`");
        }
        let inputs = self.field(table, "inputs", |reader, item| reader.values(item, &place));
        // Without `inputs`, a webhook takes them from its body.
        if cron.is_some() || inputs.is_some() {
            self.inputs_fit(table, inputs.as_ref(), declared);
        }
        let source = match cron {
            Some(cron) => TriggerSource::Cron(self.schedule(table, cron)?.into()),
            None => TriggerSource::Webhook(self.webhook(table, webhook?)?),
        };
        Some(Trigger { source, inputs })
    }

    fn inputs_fit(&mut self, table: &Item, given: Option<&Template>, declared: &[crate::Input]) {
        let (given, written) = (given.and_then(Template::entries).unwrap_or_default(), table.get("inputs"));
        for (name, value) in &given {
            let span = written.and_then(|written| written.entry(name)).map_or(table.span, |entry| entry.span);
            match declared.iter().find(|input| input.name == *name) {
                Some(input) => _ = value.literal().and_then(|value| self.report(span, input.accept(value))),
                None => {
                    let hint = crate::text::suggest(name, declared.iter().map(|input| &*input.name));
                    self.problems.error(span, format!("there is no input `{name}`")).hint(hint);
                }
            }
        }
        for input in declared.iter().filter(|input| input.default.is_none()) {
            if !given.iter().any(|(name, _)| *name == input.name) {
                let problem = self.problems.error(table.span, format!("the trigger lacks the input `{}`", input.name));
                problem.hint("give it in the trigger's `inputs`, or give the input a default");
            }
        }
    }

    fn schedule(&mut self, table: &Item, cron: &Item) -> Option<Schedule> {
        let zone = self.field(table, "timezone", |reader, item| {
            let name = reader.string(item)?;
            reader.report(item.span, parse_zone(name))
        });
        let missed = [("latest", Missed::Latest), ("all", Missed::All), ("skip", Missed::Skip)];
        let missed = self.field(table, "missed", |reader, item| reader.one_of(item, &missed)).unwrap_or(Missed::Latest);
        let overlap = [("skip", Overlap::Skip), ("wait", Overlap::Wait), ("allow", Overlap::Allow)];
        let overlap = self.field(table, "overlap", |reader, item| reader.one_of(item, &overlap));
        if (missed, overlap) == (Missed::All, Some(Overlap::Skip)) {
            let problem =
                self.problems.error(table.span, "`overlap = \"skip\"` would drop what `missed = \"all\"` makes up for");
            problem.hint("use `overlap = \"wait\"` or `\"allow\"`");
        }
        let written = self.string(cron)?.split_whitespace().collect::<Vec<_>>().join(" ");
        Some(Schedule {
            pattern: self.report(cron.span, parse_cron(&written))?,
            written,
            zone: zone.unwrap_or(jiff::tz::TimeZone::UTC),
            overlap: overlap.unwrap_or(if missed == Missed::All { Overlap::Wait } else { Overlap::Skip }),
            missed,
        })
    }

    fn webhook(&mut self, table: &Item, name: &Item) -> Option<Webhook> {
        let key = table.get("key").map(|key| self.template(key, &Place::WEBHOOK));
        if let Some(item) = table.get("key").filter(|_| key.as_ref().is_some_and(|key| key.literal().is_some())) {
            let problem =
                self.problems.error(item.span, "with a `key` that never changes, only one run would ever start");
            problem.hint("take it from the request, as in \"${trigger.body.id}\"");
        }
        let header = self.field(table, "signature-header", Self::word).unwrap_or("x-hub-signature-256");
        let (name, wanted) = (self.word(name), self.required(table, "secret", Self::string)?);
        let Some(&secret) = self.here.secrets.get(wanted) else {
            // The value is not quoted, in case it is the secret itself.
            let problem = self.problems.error(table.span, "`secret` must be the name of an entry in `[secrets]`");
            problem.hint("write `secret = \"hook\"`, and `secrets.hook = { env = \"HOOK_SECRET\" }` at the top level");
            return None;
        };
        // It has a use after all.
        let declared_at = Some(self.plan[secret].span);
        self.problems.found.retain(|found| found.severity == crate::Severity::Error || found.span != declared_at);
        Some(Webhook { name: name?.into(), secret, signature_header: header.to_ascii_lowercase(), key })
    }

    fn word<'i>(&mut self, item: &'i Item) -> Option<&'i str> {
        let is_plain =
            |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        let word = Some(self.string(item)?).filter(|word| is_plain(word));
        self.report(item.span, word.ok_or_else(|| "this may hold only letters, digits, `_` and `-`".into()))
    }
}
