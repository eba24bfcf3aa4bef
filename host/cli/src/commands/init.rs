use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::display::{self, for_shell};
use crate::exit::Exit;
use crate::session::Options;

const MANIFEST: &str = r#"[inputs]
name = { type = "string", default = "world" }

[steps.greet]
uses = "std/print"
with = { message = "Hello, ${inputs.name}!" }

[outputs]
greeting = "${steps.greet.output}"

[[tests]]
name = "it greets by name"
inputs = { name = "there" }
expect = "outputs.greeting == 'Hello, there!'"
"#;

/// Write a manifest that runs at once
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost init && wfhost run manifest.toml")]
pub struct Init {
    /// The file to write, or a folder to write manifest.toml in
    #[arg(default_value = "manifest.toml")]
    path: PathBuf,
}

impl Init {
    pub fn run(self, options: &Options) -> Result<Exit> {
        let path = if self.path.extension().is_some() && !self.path.is_dir() {
            self.path
        } else {
            self.path.join("manifest.toml")
        };
        match std::fs::create_dir_all(path.with_file_name("")).and_then(|()| std::fs::File::create_new(&path)) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("{} exists, and is left as it is", path.display())
            }
            file => file
                .and_then(|mut file| file.write_all(MANIFEST.as_bytes()))
                .with_context(|| format!("cannot write {}", path.display()))?,
        }
        if !options.quiet {
            let file = for_shell(&path.to_string_lossy());
            display::note(format_args!("Wrote {file}. Next:\n    wfhost run {file}"));
        }
        Ok(Exit::Success)
    }
}
