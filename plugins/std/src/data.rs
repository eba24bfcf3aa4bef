//! Digests and JSON.

use std::fs::File;
use std::io::{self, Read};

use sha2::{Digest, Sha256, Sha512};
use wfhost_sdk::{Result, Value, activity, serde_json};

use crate::files::failed;
use crate::invalid;

#[derive(Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Algorithm {
    #[default]
    Sha256,
    Sha512,
}

/// The hexadecimal digest of `text`, or of the file at `path`.
#[activity]
pub fn hash(
    text: Option<Value>,
    path: Option<String>,
    #[serde(default)] algorithm: Option<Algorithm>,
) -> Result<String> {
    let digest = |data: &mut dyn Read| match algorithm.unwrap_or_default() {
        Algorithm::Sha256 => hexadecimal::<Sha256>(data),
        Algorithm::Sha512 => hexadecimal::<Sha512>(data),
    };
    match (text, path) {
        (Some(value), None) => Ok(digest(&mut crate::text(&value).as_bytes())?),
        (None, Some(path)) => File::open(&path).and_then(|mut file| digest(&mut file)).map_err(failed("read", &path)),
        _ => Err(invalid("give exactly one of `text` and `path`")),
    }
}

fn hexadecimal<D: Digest + io::Write>(data: &mut dyn Read) -> io::Result<String> {
    let mut hasher = D::new();
    io::copy(data, &mut hasher)?;
    Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}

/// The value that `text` is the JSON of.
#[activity(name = "json-parse")]
pub fn json_parse(text: String) -> Result<Value> {
    serde_json::from_str(text.trim_start_matches('\u{FEFF}'))
        .map_err(|error| invalid(format!("`text` is not JSON: {error}")))
}

/// The JSON of `value`: compact, or `pretty`.
#[activity(name = "json-format")]
pub fn json_format(value: Value, #[serde(default)] pretty: bool) -> String {
    if pretty { format!("{value:#}") } else { value.to_string() }
}
