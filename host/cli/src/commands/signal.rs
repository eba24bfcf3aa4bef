use std::path::Path;

use anyhow::{Result, anyhow};
use wfhost_runtime::{Request, Value};

use super::inputs::read_text;
use crate::exit::Exit;
use crate::session::{Options, Target};

/// Send a signal to a run
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost signal 3f2a approve '{\"by\": \"finance\"}' --key ticket-17")]
pub struct Signal {
    #[command(flatten)]
    target: Target,
    /// The name that a `wait` step waits for
    name: String,
    /// The payload, or `-` to read it from standard input [default: null]
    #[arg(value_name = "JSON", allow_negative_numbers = true)]
    payload: Option<String>,
    /// Drop the signal if one with this key was sent before
    #[arg(long)]
    key: Option<String>,
    /// Refuse the signal unless a step is waiting for it now
    #[arg(long)]
    no_queue: bool,
}

impl Signal {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let text = match self.payload.as_deref() {
            Some("-") => read_text(Path::new("-"))?,
            given => given.unwrap_or("null").to_owned(),
        };
        let payload = Value::from_json(&text).map_err(|error| {
            anyhow!("the payload is not JSON: {error}; a string needs its own quotes, as in '\"yes\"'")
        })?;
        let request = self.key.into_iter().fold(Request::signal(&self.name, payload)?, Request::key);
        self.target.ask(if self.no_queue { request.no_queue() } else { request }, options).await
    }
}
