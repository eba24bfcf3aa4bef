//! Tells whether a run's owner is alive.
//!
//! Each process that owns runs holds a lock on a file of its own. The kernel drops the lock the moment that the process
//! dies, so there is no lease to wait out.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use tempfile::NamedTempFile;

pub(super) struct Owners {
    folder: PathBuf,
    own: OnceLock<(String, NamedTempFile)>,
}

impl Owners {
    pub fn beside(store: &Path) -> Self {
        let mut folder = store.as_os_str().to_owned();
        folder.push("-owners");
        Self { folder: folder.into(), own: OnceLock::new() }
    }

    /// The name that this process owns runs under.
    pub fn own_name(&self) -> io::Result<&str> {
        if let Some((name, _)) = self.own.get() {
            return Ok(name);
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
        let file = tempfile::Builder::new()
            .prefix(&format!("{}-", std::process::id()))
            .rand_bytes(12)
            .tempfile_in(&self.folder)?;
        file.as_file().lock()?;
        let name = file.path().file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(&self.own.get_or_init(|| (name, file)).0)
    }

    pub fn is_self(&self, name: &str) -> bool {
        self.own.get().is_some_and(|(own, _)| own == name)
    }

    /// In doubt, an owner is alive: running a step twice is the worse mistake.
    pub fn is_alive(&self, name: &str) -> bool {
        let path = self.folder.join(Path::new(name).file_name().unwrap_or_default());
        match File::open(&path).map(|file| file.try_lock_shared()) {
            Ok(Ok(())) => {
                let _ = fs::remove_file(path);
                false
            }
            Ok(Err(TryLockError::WouldBlock | TryLockError::Error(_))) => true,
            Err(error) => error.kind() != io::ErrorKind::NotFound,
        }
    }
}
