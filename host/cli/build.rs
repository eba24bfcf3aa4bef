//! Embeds templates/, so that `plugin new` works far from the repository.

use std::fmt::Write;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let root = PathBuf::from(std::env::var("CARGO_MANIFEST_DIR")?).join("templates");
    let (mut files, mut folders) = (Vec::new(), vec![root.clone()]);
    while let Some(folder) = folders.pop() {
        println!("cargo::rerun-if-changed={}", folder.display());
        for entry in std::fs::read_dir(folder)? {
            let path = entry?.path();
            let is_litter =
                ["__pycache__", "node_modules", "target", "plugin.wasm"].iter().any(|litter| path.ends_with(litter));
            if !is_litter {
                if path.is_dir() { folders.push(path) } else { files.push(path) }
            }
        }
    }
    files.sort();
    let mut list = String::from("&[\n");
    for path in &files {
        writeln!(list, "({:?}, include_bytes!({path:?})),", path.strip_prefix(&root)?)?;
    }
    Ok(std::fs::write(PathBuf::from(std::env::var("OUT_DIR")?).join("templates.rs"), list + "]")?)
}
