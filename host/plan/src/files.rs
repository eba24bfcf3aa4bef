//! Where manifests come from: the disk, or the copies that a run keeps.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::{limits, text};

pub trait Files: Sync {
    /// The file's real path and its text; or why there is none.
    fn read(&self, path: &Path) -> Result<(PathBuf, String), String>;
}

pub struct Disk;

impl Disk {
    /// Reads and decodes an open manifest, up to the limit.
    pub fn text_of(file: impl Read) -> Result<String, String> {
        let mut bytes = Vec::new();
        file.take(limits::MANIFEST_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(Self::explain)?;
        if bytes.len() > limits::MANIFEST_BYTES {
            return Err("it is larger than the limit of 16MiB".into());
        }
        text::decode(&bytes)
    }

    /// An IO error without its number.
    pub fn explain(error: io::Error) -> String {
        let text = error.to_string();
        text.split(" (os error").next().unwrap_or_default().to_lowercase()
    }
}

impl Files for Disk {
    fn read(&self, path: &Path) -> Result<(PathBuf, String), String> {
        let text = Self::text_of(std::fs::File::open(path).map_err(Self::explain)?)?;
        // A pipe has no real path.
        let real = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(Self::explain)?;
        Ok((real, text))
    }
}

/// Every file that a plan was read from, so that it can be read again without them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    pub main: PathBuf,
    /// From a path as it was asked for to the real one.
    pub paths: BTreeMap<PathBuf, PathBuf>,
    pub texts: BTreeMap<PathBuf, String>,
}

impl Bundle {
    /// Files that exist only in memory. The first is the main one.
    pub fn of<'a>(files: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut bundle = Self::default();
        for (path, text) in files {
            if bundle.texts.is_empty() {
                bundle.main = path.into();
            }
            bundle.paths.insert(path.into(), path.into());
            bundle.texts.insert(path.into(), text.into());
        }
        bundle
    }
}

impl Files for Bundle {
    fn read(&self, path: &Path) -> Result<(PathBuf, String), String> {
        let found = self.paths.get(path).and_then(|real| self.texts.get_key_value(real));
        found.map(|(real, text)| (real.clone(), text.clone())).ok_or_else(|| "no such file".into())
    }
}
