//! Files in the granted folders.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use wfhost_sdk::{Error, Result, Value, activity};

use crate::text;

const MOST_BYTES: u64 = 16 << 20;

/// To a guest, a folder that is not granted does not exist. Its user needs to be told which it is.
pub fn failed(verb: &str, path: &str) -> impl Fn(io::Error) -> Error {
    let doing = format!("cannot {verb} {path}");
    let is_granted = {
        let path = Path::new("/").join(path);
        move || wasip2::filesystem::preopens::get_directories().iter().any(|(_, folder)| path.starts_with(folder))
    };
    move |error| match error.kind() {
        _ if !is_granted() => Error::new("denied", format!("{doing}: it is in no folder that `allow` grants")),
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
            Error::new("denied", format!("{doing}: it is read-only, or leads out of the granted folder"))
        }
        ErrorKind::NotFound => Error::new("not-found", format!("{doing}: there is no such file or folder")),
        _ => Error::new("io", format!("{doing}: {error}")).retryable(),
    }
}

/// The text of a UTF-8 file.
#[activity]
pub fn read(path: String) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(&path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(failed("read", &path))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(Error::new("limit", format!("{path} is larger than the limit of 16MiB")));
    }
    String::from_utf8(bytes).map_err(|_| Error::new("not-text", format!("{path} is not UTF-8")))
}

/// Writes `text` to a file, making its folders, and returns the number of bytes. Other values are written as JSON.
#[activity]
pub fn write(path: String, #[serde(rename = "text")] content: Value, #[serde(default)] append: bool) -> Result<usize> {
    let content = text(&content);
    let write = || {
        if let Some(folder) = Path::new(&path).parent().filter(|folder| !folder.exists()) {
            fs::create_dir_all(folder)?;
        }
        let mut file = File::options().create(true).write(true).append(append).truncate(!append).open(&path)?;
        file.write_all(content.as_bytes())?;
        // The step's end will be on disk, so what it wrote must be too.
        file.sync_data()
    };
    write().map(|()| content.len()).map_err(failed("write", &path))
}

/// The sorted names in a folder; or with `recursive`, the paths of all files under it, relative to it.
#[activity]
pub fn list(path: String, #[serde(default)] recursive: bool) -> Result<Vec<String>> {
    let (mut found, mut folders) = (Vec::new(), vec![String::new()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(Path::new(&path).join(&folder)).map_err(failed("list", &path))? {
            let (name, kind) =
                entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?))).map_err(failed("list", &path))?;
            let relative = format!("{folder}{}", name.to_string_lossy());
            if recursive && kind.is_dir() { folders.push(relative + "/") } else { found.push(relative) }
        }
    }
    found.sort();
    Ok(found)
}

/// Removes a file or an empty folder, or with `recursive` any folder. Returns whether it was there.
#[activity]
pub fn remove(path: String, #[serde(default)] recursive: bool) -> Result<bool> {
    let removed = fs::symlink_metadata(&path).and_then(|found| match (found.is_dir(), recursive) {
        (false, _) => fs::remove_file(&path),
        (true, false) => fs::remove_dir(&path),
        (true, true) => fs::remove_dir_all(&path),
    });
    match removed.map_err(failed("remove", &path)) {
        Err(error) if error.kind() == Some("not-found") => Ok(false),
        other => other.map(|()| true),
    }
}
