//! The manifests of a folder that a service works from, kept up with their files. It logs through `tracing`.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use crate::{Runtime, Workflow, locked};

pub struct Catalog {
    runtime: Runtime,
    folder: PathBuf,
    policy: Option<PathBuf>,
    /// By file name.
    entries: tokio::sync::Mutex<BTreeMap<String, Entry>>,
    served: Mutex<Arc<Served>>,
}

#[derive(Default)]
pub struct Served {
    /// By name, each with its file's.
    pub workflows: BTreeMap<String, (String, Workflow)>,
    /// By file name.
    pub problems: BTreeMap<String, String>,
}

#[derive(Default)]
struct Entry {
    /// The last version that loaded.
    workflow: Option<Workflow>,
    problem: Option<String>,
    stamps: Vec<(PathBuf, Stamp)>,
    /// What a broken manifest lacks may appear anywhere, so it is also tried again from time to time.
    load_again: Option<Instant>,
}

/// All that a change to a file would alter.
type Stamp = Option<(u64, u64, SystemTime)>;

fn stamp(path: &Path) -> Stamp {
    let found = path.metadata().ok()?;
    let changed = Duration::new(found.ctime().unsigned_abs(), found.ctime_nsec().try_into().ok()?);
    Some((found.ino(), found.size(), SystemTime::UNIX_EPOCH + changed))
}

impl Catalog {
    /// `policy` may lie in the folder, and is no manifest.
    pub fn new(runtime: Runtime, folder: &Path, policy: Option<&Path>) -> Self {
        let policy = policy.and_then(|path| path.canonicalize().ok());
        Self { runtime, folder: folder.to_owned(), policy, entries: Default::default(), served: Mutex::default() }
    }

    /// Never ends.
    pub async fn keep_up(&self) {
        loop {
            tokio::time::sleep(Duration::from_millis(300)).await;
            self.refresh().await;
        }
    }

    /// The same one for as long as nothing changes.
    pub fn served(&self) -> Arc<Served> {
        locked(&self.served).clone()
    }

    pub async fn refresh(&self) {
        let mut entries = self.entries.lock().await;
        // A folder that is gone for a moment, as in a deployment, has not lost its workflows.
        let Ok(files) = self.files() else { return };
        for (file, _) in entries.extract_if(.., |file, _| !files.contains(file)) {
            tracing::info!(file, "manifest removed");
        }
        for file in files {
            let entry = entries.entry(file.clone()).or_default();
            let has_changed = entry.stamps.is_empty() || entry.stamps.iter().any(|(path, old)| stamp(path) != *old);
            if has_changed || entry.load_again.is_some_and(|at| at <= Instant::now()) {
                self.load(&file, entry).await;
            }
        }
        self.publish(&entries);
    }

    fn files(&self) -> std::io::Result<Vec<String>> {
        let is_policy = |path: PathBuf| self.policy.is_some() && path.canonicalize().ok() == self.policy;
        let is_manifest = |name: &String| {
            let path = self.folder.join(name);
            name.to_lowercase().ends_with(".toml")
                && !name.starts_with(['.', '_'])
                && path.is_file()
                && !is_policy(path)
        };
        let names = self.folder.read_dir()?.flatten().filter_map(|entry| entry.file_name().into_string().ok());
        Ok(names.filter(is_manifest).collect())
    }

    async fn load(&self, file: &str, entry: &mut Entry) {
        let (path, began, timer) = (self.folder.join(file), SystemTime::now(), Instant::now());
        let problem = match self.runtime.load(&path).await {
            Ok(workflow) => {
                let warnings =
                    Some(workflow.warnings()).filter(|found| !found.is_empty()).map(|found| found.render(false));
                tracing::info!(file, workflow = workflow.name(), warnings, "manifest loaded");
                entry.workflow = Some(workflow);
                None
            }
            Err(error) => Some(error.to_string()),
        };
        if let Some(error) = problem.as_ref().filter(|_| problem != entry.problem) {
            tracing::error!(file, error, keeps_last_version = entry.workflow.is_some(), "manifest is broken");
        }
        let files = entry.workflow.iter().flat_map(Workflow::files).map(Path::to_owned).chain([path]);
        entry.stamps = files.map(|path| (path.clone(), stamp(&path))).collect();
        // The file system's clock is coarse, and a file may have changed after it was read.
        let is_fresh =
            |changed: SystemTime| changed + Duration::from_millis(20) > began && changed <= SystemTime::now();
        entry.load_again =
            match entry.stamps.iter().any(|(_, stamp)| stamp.is_some_and(|(.., changed)| is_fresh(changed))) {
                true => Some(Instant::now()),
                false => problem.as_ref().map(|_| Instant::now() + (20 * timer.elapsed()).max(Duration::from_secs(1))),
            };
        entry.problem = problem;
    }

    fn publish(&self, entries: &BTreeMap<String, Entry>) {
        let (old, mut new, mut hooks) = (self.served(), Served::default(), BTreeMap::new());
        let mut loaded: Vec<_> =
            entries.iter().filter_map(|(file, entry)| Some((file, entry.workflow.as_ref()?))).collect();
        // A new file does not take a name from one that has it.
        loaded.sort_by_key(|(file, workflow)| {
            old.workflows.get(workflow.name()).is_none_or(|(holder, _)| holder != *file)
        });
        for (file, workflow) in loaded {
            let own = workflow.plan().main().triggers.iter().filter_map(|trigger| Some(&trigger.webhook()?.name));
            let same_hook =
                own.clone().find_map(|name| Some(format!("{} has the webhook `{name}` too", hooks.get(name)?)));
            let same_name = new.workflows.get(workflow.name());
            match same_name
                .map(|(other, _)| format!("{other} has the workflow name `{}` too", workflow.name()))
                .or(same_hook)
            {
                Some(error) => {
                    if !old.problems.contains_key(file) {
                        tracing::error!(file, error, "manifest is not served");
                    }
                    new.problems.insert(file.clone(), error);
                }
                None => {
                    hooks.extend(own.map(|name| (name, file)));
                    new.workflows.insert(workflow.name().to_owned(), (file.clone(), workflow.clone()));
                }
            }
        }
        new.problems.extend(entries.iter().filter_map(|(file, entry)| Some((file.clone(), entry.problem.clone()?))));
        let is_same = |(a, b): (&(String, Workflow), &(String, Workflow))| Arc::ptr_eq(&a.1.0, &b.1.0);
        let has_same = new.workflows.len() == old.workflows.len()
            && new.workflows.values().zip(old.workflows.values()).all(is_same);
        if !has_same || new.problems != old.problems {
            *locked(&self.served) = new.into();
        }
    }
}
