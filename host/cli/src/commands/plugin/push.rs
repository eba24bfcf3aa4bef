use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use crate::display;
use crate::exit::Exit;
use crate::session::Options;

/// Publish a plugin to an OCI registry, and print the lines that use it
#[derive(clap::Args)]
#[command(
    after_help = "To log in, set WFHOST_OCI_REGISTRY, WFHOST_OCI_USER and WFHOST_OCI_PASSWORD.\n\nExample:\n  wfhost plugin push plugin.wasm registry.example.com/team/greeter:1.0"
)]
pub struct Push {
    file: PathBuf,
    /// As in `registry/name:tag`
    reference: String,
}

impl Push {
    pub async fn run(self, options: &Options) -> Result<Exit> {
        let session = options.without_store()?;
        let wasm = std::fs::read(&self.file).with_context(|| format!("cannot read {}", self.file.display()))?;
        let inspected = session.runtime.inspect(&self.file).await;
        session.progress.finish();
        let inspected = inspected?;
        wfhost_runtime::internal::push(&session.runtime, &self.reference, wasm, &inspected.description).await?;
        if options.json {
            display::json(&json!({ "oci": self.reference, "sha256": inspected.digest }));
        } else {
            display::print(format_args!("oci = \"{}\"\nsha256 = \"{}\"", self.reference, inspected.digest));
        }
        Ok(Exit::Success)
    }
}
