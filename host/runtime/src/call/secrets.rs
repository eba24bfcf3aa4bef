//! A run's secrets. The engine and the journal know only their placeholders.

use std::borrow::Cow;

use aho_corasick::{AhoCorasick, MatchKind};
use wfhost_engine::Key;
use wfhost_plan::{Call, Disk, Name, Origin, Plan, SecretSource};

use crate::Value;

const MASK: &str = "***";

pub(super) struct Secrets {
    /// By id; or why there is no value.
    known: Vec<Result<Secret, String>>,
    whole: Option<AhoCorasick>,
    /// For text that may have been cut, or split into lines, in the middle of a secret.
    parts: Option<AhoCorasick>,
}

struct Secret {
    name: Name,
    value: String,
    hosts: Vec<Origin>,
    reveal: bool,
}

pub fn read(source: &SecretSource) -> Result<String, String> {
    let (value, place) = match source {
        SecretSource::Env(name) => (
            std::env::var(name).map_err(|_| format!("the variable {name} is not set"))?,
            format!("the variable {name}"),
        ),
        SecretSource::File(path) => {
            let text = std::fs::File::open(path).map_err(Disk::explain).and_then(Disk::text_of);
            (
                text.map_err(|why| format!("cannot read {}: {why}", path.display()))?.trim_end_matches('\n').to_owned(),
                path.display().to_string(),
            )
        }
    };
    if value.is_empty() { Err(format!("{place} is empty")) } else { Ok(value) }
}

fn inside_json_string(text: &str) -> String {
    let json = Value::from(text).to_string();
    json[1..json.len() - 1].to_owned()
}

/// Its lines, and short stretches of them. None is so short that ordinary text would match it.
fn pieces(value: &str) -> Vec<String> {
    const SHORTEST: usize = 8;
    let lines = value.lines().map(str::trim).filter(|line| line.len() >= SHORTEST);
    let stretches = |line: &str| {
        let chars: Vec<_> = line.chars().collect();
        chars
            .chunks(SHORTEST)
            .chain(chars.rchunks(SHORTEST))
            .filter(|chunk| chunk.len() == SHORTEST)
            .map(String::from_iter)
            .collect::<Vec<_>>()
    };
    lines.clone().map(str::to_owned).chain(lines.filter(|line| line.len() > 3 * SHORTEST).flat_map(stretches)).collect()
}

fn finder(patterns: Vec<String>) -> Result<Option<AhoCorasick>, String> {
    let built =
        (!patterns.is_empty()).then(|| AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(patterns));
    built.transpose().map_err(|error| error.to_string())
}

fn masked<'t>(finder: &Option<AhoCorasick>, text: &'t str) -> Cow<'t, str> {
    match finder {
        Some(finder) if finder.is_match(text) => finder.replace_all(text, &vec![MASK; finder.patterns_len()]).into(),
        _ => text.into(),
    }
}

impl Secrets {
    pub fn read(plan: &Plan) -> Result<Self, String> {
        let secret = |secret: &wfhost_plan::Secret| match read(&secret.source) {
            Ok(value) => {
                Ok(Secret { name: secret.name.clone(), value, hosts: secret.hosts.clone(), reveal: secret.reveal })
            }
            Err(why) => Err(format!("the secret `{}` has no value: {why}", secret.name)),
        };
        let known: Vec<_> = plan.secrets.iter().map(secret).collect();
        let values = || known.iter().flatten().map(|secret| &secret.value);
        // Also as the host itself encodes it.
        let whole: Vec<_> = values()
            .flat_map(|value| [value.clone(), inside_json_string(value), wfhost_sandbox::encode_for_url(value)])
            .collect();
        let parts = whole.iter().cloned().chain(values().flat_map(|value| pieces(value))).collect();
        Ok(Self { whole: finder(whole)?, parts: finder(parts)?, known })
    }

    fn of<'a>(&'a self, call: &'a Call) -> impl Iterator<Item = &'a Secret> {
        call.secrets.iter().filter_map(|id| self.known[id.0].as_ref().ok())
    }

    /// Whether all that the call names have values.
    pub fn check(&self, call: &Call) -> Result<(), String> {
        call.secrets.iter().try_for_each(|id| self.known[id.0].as_ref().map(drop).map_err(String::clone))
    }

    /// Puts the secrets that the plugin may see into its input.
    pub fn reveal(&self, call: &Call, key: Key, json: String) -> String {
        self.of(call)
            .filter(|secret| secret.reveal)
            .fold(json, |json, secret| json.replace(&key.placeholder(&secret.name), &inside_json_string(&secret.value)))
    }

    /// The placeholders that may be replaced in a request to `origin`, with their values.
    pub fn for_request(&self, call: &Call, key: Key, origin: &Origin) -> Vec<(String, String)> {
        let allowed = self.of(call).filter(|secret| secret.hosts.iter().any(|host| host.covers(origin)));
        allowed.map(|secret| (key.placeholder(&secret.name), secret.value.clone())).collect()
    }

    /// For a cache key: the input as it would be for any step, and what the secrets in it are.
    pub fn identify(&self, call: &Call, key: Key, json: String) -> String {
        self.of(call).fold(json, |json, Secret { name, value, hosts, reveal }| {
            json.replace(&key.placeholder(name), &format!("{:?}", (value, hosts, reveal)))
        })
    }

    /// For data, which must change only where it holds an exact copy.
    pub fn mask<'t>(&self, text: &'t str) -> Cow<'t, str> {
        masked(&self.whole, text)
    }

    /// For logs and errors.
    pub fn mask_parts<'t>(&self, text: &'t str) -> Cow<'t, str> {
        masked(&self.parts, text)
    }

    pub fn mask_value(&self, value: Value) -> Value {
        mask_within(&self.whole, value)
    }

    pub fn mask_details(&self, value: Value) -> Value {
        mask_within(&self.parts, value)
    }
}

fn mask_within(finder: &Option<AhoCorasick>, value: Value) -> Value {
    let changed = |text: &str| if let Cow::Owned(text) = masked(finder, text) { Some(Value::from(text)) } else { None };
    match &value {
        _ if finder.is_none() => value,
        Value::Text(text) => changed(text).unwrap_or(value),
        Value::List(items) => items.iter().map(|item| mask_within(finder, item.clone())).collect(),
        Value::Map(map) => Value::map(
            map.entries().iter().map(|(key, value)| (masked(finder, key), mask_within(finder, value.clone()))),
        ),
        Value::Int(_) | Value::UInt(_) | Value::Float(_) => {
            changed(&value.to_string()).filter(|text| text.as_str() == Some(MASK)).unwrap_or(value)
        }
        _ => value,
    }
}
