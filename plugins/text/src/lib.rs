//! The plugin of the folder-report example: finds files, measures each, and lays out a report.

mod measure;
mod render;

use std::fs;

use wfhost_sdk::step::{self, Level};
use wfhost_sdk::{Result, activity, plugin};

plugin!(find, measure::measure, render::render);

/// The paths of all regular files under a folder, sorted. Links are not followed, nor are `skip`ped folders entered.
#[activity]
fn find(folder: String, #[serde(default)] skip: Vec<String>) -> Result<Vec<String>> {
    let (mut files, mut folders) = (Vec::new(), vec![folder]);
    while let Some(folder) = folders.pop() {
        let passed_over = |error| step::log(Level::Warn, format!("passed over something in {folder}: {error}"));
        for entry in fs::read_dir(&folder)
            .map_err(passed_over)
            .into_iter()
            .flatten()
            .filter_map(|entry| entry.map_err(passed_over).ok())
        {
            let (path, kind) = (entry.path().to_string_lossy().into_owned(), entry.file_type()?);
            if kind.is_file() {
                files.push(path);
            } else if kind.is_dir() && !skip.iter().any(|name| entry.file_name() == name.as_str()) {
                folders.push(path);
            }
        }
    }
    files.sort();
    Ok(files)
}
