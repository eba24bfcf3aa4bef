//! Opens granted folders.

use std::os::fd::AsRawFd;
use std::path::{Component, Path, PathBuf};

use cap_std::fs::Dir;
use wfhost_plan::Disk;
use wfhost_sandbox::Folder;

#[derive(Clone, Debug)]
pub(crate) struct Granted {
    pub folder: Folder,
    /// Folders that it must not lead out of, by `..` or by a link: a policy's, or one that a plugin could have put a link in.
    pub within: Vec<PathBuf>,
}

pub(super) struct Opened {
    pub folder: Folder,
    _handle: Option<Dir>,
}

impl Granted {
    pub(super) fn open(&self) -> Result<Opened, String> {
        let Folder { host, write, .. } = &self.folder;
        let open = || {
            let root = self.within.first().unwrap_or(host);
            if *write && !root.is_dir() {
                std::fs::create_dir_all(root)?;
            }
            let mut handle = None;
            for root in &self.within {
                let (root, inside) = (Dir::open_ambient_dir(root, cap_std::ambient_authority())?, beneath(root, host));
                if *write && !root.is_dir(inside) {
                    root.create_dir_all(inside)?;
                }
                handle = Some(root.open_dir(inside)?);
            }
            // The sandbox takes a path. This one names the folder that was just opened, whatever is renamed meanwhile.
            let host =
                handle.as_ref().map_or_else(|| host.clone(), |handle| format!("/dev/fd/{}", handle.as_raw_fd()).into());
            Ok(Opened { folder: Folder { host, ..self.folder.clone() }, _handle: handle })
        };
        open().map_err(|error| format!("cannot open the granted folder {}: {}", host.display(), Disk::explain(error)))
    }
}

/// `path` relative to `root`, which it starts with.
pub(crate) fn beneath<'p>(root: &Path, path: &'p Path) -> &'p Path {
    path.strip_prefix(root).ok().filter(|inside| !inside.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Works out `.` and `..` as they are written, without looking at the disk.
pub(crate) fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir => _ = tidy.pop(),
            other => tidy.push(other),
        }
    }
    tidy
}
