use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;

use crate::display::{self, for_shell};
use crate::exit::Exit;
use crate::session::Options;

const TEMPLATES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/templates.rs"));

/// Make a folder with a plugin, its SDK, and a manifest that runs it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost plugin new greeter --lang rust")]
pub struct New {
    /// The folder to make. Its name is the plugin's
    name: PathBuf,
    #[arg(long, value_enum, default_value = "rust")]
    lang: Language,
}

#[derive(Clone, Copy, ValueEnum)]
enum Language {
    Rust,
    Python,
    #[value(alias = "javascript")]
    Js,
    C,
    Go,
}

impl New {
    pub fn run(self, options: &Options) -> Result<Exit> {
        let name = self.name.file_name().unwrap_or_default().to_string_lossy();
        let is_fit = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
        if !is_fit || name == "std" {
            bail!(
                "`{name}` cannot be a plugin's name: begin with a letter, use only letters, digits, `-` and `_`, and not `std`"
            );
        }
        if self.name.exists() && !fs::read_dir(&self.name).is_ok_and(|mut entries| entries.next().is_none()) {
            bail!("{} exists, and is not an empty folder", self.name.display());
        }
        let language = self.lang.to_possible_value().context("the language has no name")?;
        for (path, bytes) in TEMPLATES {
            let Ok(inside) = Path::new(path.trim_end_matches(".in")).strip_prefix(language.get_name()) else {
                continue;
            };
            let contents = std::str::from_utf8(bytes)
                .map_or_else(|_| bytes.to_vec(), |text| text.replace("__NAME__", &name).into_bytes());
            let path = self.name.join(inside);
            fs::create_dir_all(path.with_file_name(""))
                .and_then(|()| fs::write(&path, contents))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        if !options.quiet {
            let folder = for_shell(&self.name.to_string_lossy());
            display::note(format_args!(
                "Made {folder}. Next:\n    cd {folder}\n    wfhost plugin build\n    wfhost run manifest.toml"
            ));
        }
        Ok(Exit::Success)
    }
}
