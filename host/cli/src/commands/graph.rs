use std::path::PathBuf;

use anyhow::Result;
use wfhost_plan::{Disk, graph};

use crate::display;
use crate::exit::Exit;

/// Draw a workflow
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wfhost graph report.toml | dot -Tsvg >report.svg")]
pub struct Graph {
    /// The manifest
    file: PathBuf,
    #[arg(long, value_enum, default_value = "dot")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For Graphviz
    Dot,
    /// For Markdown on GitHub and GitLab
    Mermaid,
}

impl Graph {
    pub fn run(self) -> Result<Exit> {
        let format = match self.format {
            Format::Dot => graph::Format::Dot,
            Format::Mermaid => graph::Format::Mermaid,
        };
        display::print(graph::draw(&wfhost_plan::load(&self.file, &Disk, &[]).finish()?, format).trim_end());
        Ok(Exit::Success)
    }
}
