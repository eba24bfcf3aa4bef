//! Inputs, from `-i` and from a file.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use wfhost_plan::{Disk, Value, limits, text};

#[derive(clap::Args)]
pub struct Inputs {
    /// An input, read as its type. It beats one from --inputs
    #[arg(short, long = "input", value_name = "NAME=VALUE")]
    input: Vec<String>,
    /// A JSON or TOML file of inputs, or `-` for standard input
    #[arg(long, value_name = "FILE")]
    inputs: Option<PathBuf>,
}

impl Inputs {
    /// `read` makes a value of what follows a name's `=`.
    pub fn gather(&self, read: impl Fn(&str, &str) -> Value) -> Result<Value> {
        let from_file = self.inputs.as_deref().map(read_values).transpose()?.unwrap_or_default();
        let mut values = from_file.entries().to_vec();
        for pair in &self.input {
            let (name, text) =
                pair.split_once('=').with_context(|| format!("`-i {pair}` has no value; write `-i {pair}=VALUE`"))?;
            values.push((name.into(), read(name, text)));
        }
        Ok(Value::map(values))
    }
}

pub fn read_text(path: &Path) -> Result<String> {
    // Room for several inputs at their limit, and for UTF-16.
    const MOST_BYTES: usize = 8 * limits::VALUE_BYTES;
    let read = || {
        let file: Box<dyn Read> = if path == "-" {
            Box::new(std::io::stdin())
        } else {
            Box::new(std::fs::File::open(path).map_err(Disk::explain)?)
        };
        let mut bytes = Vec::new();
        file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(Disk::explain)?;
        if bytes.len() > MOST_BYTES {
            Err("it is larger than the limit of 128MiB".to_owned())
        } else {
            text::decode(&bytes)
        }
    };
    read().map_err(|why| anyhow!("cannot read {}: {why}", shown(path).display()))
}

fn shown(path: &Path) -> &Path {
    if path == "-" { Path::new("standard input") } else { path }
}

fn read_values(path: &Path) -> Result<Value> {
    let (text, shown) = (read_text(path)?, shown(path));
    let extension = path.extension().map(|extension| extension.to_string_lossy().to_lowercase());
    if text.trim().is_empty() {
        bail!("{} is empty; for no inputs, write {{}}", shown.display());
    }
    if !text.trim_start().starts_with('{') && extension.as_deref() != Some("json") && Value::from_json(&text).is_err() {
        return Ok(wfhost_plan::parse_toml_value(shown, text)?);
    }
    match Value::from_json(&text) {
        Ok(values @ Value::Map(_)) => Ok(values),
        Ok(other) => bail!("{} must hold a map of names to values, not {}", shown.display(), other.kind()),
        Err(error) if error.to_string().starts_with("recursion limit") => {
            bail!("{} {}", shown.display(), wfhost_plan::TooBig::Depth)
        }
        Err(error) => {
            let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
            bail!(
                "{} is not valid JSON: {error}{}",
                shown.display(),
                text::stray_characters(line).map(|hint| format!("; {hint}")).unwrap_or_default()
            )
        }
    }
}
