//! Compiled code, kept between runs and shared between processes.
//!
//! An entry is the code and a note with its checksum. Files appear by rename and are never changed, so a reader needs no
//! lock; whatever does not match its checksum is compiled again.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::Description;

pub(crate) struct Cache {
    pub folder: Option<PathBuf>,
    fingerprint: u64,
}

#[derive(Serialize, Deserialize)]
struct Note {
    code_checksum: u32,
    description: Description,
}

impl Cache {
    /// A folder that cannot be made, or that others could write to, is not used.
    pub fn new(folder: Option<PathBuf>, fingerprint: u64) -> Self {
        let is_private = |folder: &PathBuf| {
            let made =
                fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).and_then(|()| folder.metadata());
            made.is_ok_and(|folder| folder.uid() == rustix::process::geteuid().as_raw() && folder.mode() & 0o022 == 0)
        };
        Self { folder: folder.filter(is_private), fingerprint }
    }

    fn path(&self, digest: &str, extension: &str) -> Option<PathBuf> {
        let folder = self.folder.as_ref().filter(|_| digest.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        Some(folder.join(format!("{digest}-{:016x}.{extension}", self.fingerprint)))
    }

    /// The code's file, if it is whole, and the plugin's description.
    pub fn find(&self, digest: &str) -> Option<(PathBuf, Description)> {
        let (code, note_path) = (self.path(digest, "cwasm")?, self.path(digest, "note")?);
        let text = fs::read(&note_path).ok()?;
        let (sum, json) = text.split_first_chunk()?;
        let note: Note = serde_json::from_slice(json).ok().filter(|_| crc32fast::hash(json).to_le_bytes() == *sum)?;
        (checksum(&code).ok()? == note.code_checksum).then_some(())?;
        let is_stale = |used: SystemTime| used.elapsed().is_ok_and(|age| age > Duration::from_secs(3600));
        if note_path.metadata().and_then(|note| note.modified()).is_ok_and(is_stale) {
            let _ = File::open(&note_path).and_then(|note| note.set_modified(SystemTime::now()));
        }
        Some((code, note.description))
    }

    /// Waits for any other process that is compiling this plugin.
    pub fn lock(&self, digest: &str) -> Option<File> {
        File::create(self.path(digest, "lock")?).ok().filter(|file| file.lock().is_ok())
    }

    /// A failure only means that the plugin will be compiled again.
    pub fn keep(&self, digest: &str, code: &[u8], description: &Description) -> Option<PathBuf> {
        let json = serde_json::to_vec(&Note { code_checksum: crc32fast::hash(code), description: description.clone() })
            .ok()?;
        let place = |extension, parts: &[&[u8]]| {
            let mut file = tempfile::NamedTempFile::new_in(self.folder.as_ref()?).ok()?;
            parts.iter().try_for_each(|part| file.write_all(part)).ok()?;
            self.path(digest, extension).filter(|path| file.persist(path).is_ok())
        };
        let code = place("cwasm", &[code])?;
        place("note", &[&crc32fast::hash(&json).to_le_bytes(), &json]).and(Some(code))
    }
}

/// Removes the compiled code in `folder` that has not been used since `cutoff`.
pub fn prune_cache(folder: &Path, cutoff: SystemTime) {
    let files = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let last_used = |path: &Path| path.with_extension("note").metadata().or_else(|_| path.metadata())?.modified();
    for unused in files.filter(|path| last_used(path).is_ok_and(|used| used <= cutoff)).collect::<Vec<_>>() {
        let _ = fs::remove_file(unused);
    }
}

fn checksum(path: &Path) -> io::Result<u32> {
    let (mut file, mut hasher) = (BufReader::with_capacity(128 << 10, File::open(path)?), crc32fast::Hasher::new());
    loop {
        let chunk = file.fill_buf()?;
        if chunk.is_empty() {
            return Ok(hasher.finalize());
        }
        hasher.update(chunk);
        let length = chunk.len();
        file.consume(length);
    }
}
