//! The plugin of the folder-report example: finds files, measures each, and lays out a report.

mod measure;
mod render;

use wasip2::filesystem::preopens::get_directories;
use wasip2::filesystem::types::{DescriptorFlags, DescriptorType, ErrorCode, OpenFlags, PathFlags};
use wfhost_sdk::step::{self, Level};
use wfhost_sdk::{Result, activity, plugin};

plugin!(find, measure::measure, render::render);

/// The paths of all regular files under a granted folder, sorted. Links are not followed, nor `skip`ped folders entered.
#[activity]
fn find(folder: String, #[serde(default)] skip: Vec<String>) -> Result<Vec<String>> {
    // Straight through WASI, which goes on past a name that is not UTF-8. `std::fs` would give up on its whole folder.
    let (root, _) =
        get_directories().into_iter().find(|(_, path)| *path == folder).ok_or("the folder is not granted")?;
    let (mut files, mut folders) = (Vec::new(), vec![String::new()]);
    while let Some(inside) = folders.pop() {
        let passed_over = |why: &str| step::log(Level::Warn, format!("passed over {why} in {folder}{inside}"));
        let opened =
            root.open_at(PathFlags::empty(), &format!(".{inside}"), OpenFlags::DIRECTORY, DescriptorFlags::READ);
        let Ok(entries) = opened.and_then(|opened| opened.read_directory()) else {
            passed_over("what cannot be listed");
            continue;
        };
        loop {
            match entries.read_directory_entry() {
                Ok(None) => break,
                Ok(Some(entry)) => match entry.type_ {
                    DescriptorType::RegularFile => files.push(format!("{folder}{inside}/{}", entry.name)),
                    DescriptorType::Directory if !skip.contains(&entry.name) => {
                        folders.push(format!("{inside}/{}", entry.name))
                    }
                    _ => {}
                },
                Err(ErrorCode::IllegalByteSequence) => passed_over("a name that is not UTF-8"),
                Err(code) => return Err(code.name().into()),
            }
        }
    }
    files.sort();
    Ok(files)
}
