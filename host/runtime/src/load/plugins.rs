//! Finds plugins' bytes, and has each compiled once.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, SystemTime};

use futures::future::join_all;
use tokio::sync::OnceCell;
use wfhost_plan::{Disk, Draft, PluginSource, Signature, limits};
use wfhost_sandbox::{Description, Plugin};
use wfhost_store::Store;

use super::{Terms, Workflow, kept, oci};
use crate::call::exec;
use crate::{Error, Event, Result, Runtime, Value, blocking, locked, sha256};

const STD: &[u8] = include_bytes!("../../std.wasm");
static STD_DIGEST: LazyLock<String> = LazyLock::new(|| sha256(STD));

/// A plugin's file, which is read only if it must be compiled or stored.
#[derive(Clone)]
pub(crate) struct Wasm {
    pub digest: String,
    pub origin: Origin,
}

#[derive(Clone)]
pub(crate) enum Origin {
    Std,
    Bytes(Arc<[u8]>),
    File(Arc<Mutex<File>>),
    Store,
}

/// The plugins that this process has loaded, by digest.
#[derive(Default)]
pub(crate) struct Loaded(Mutex<HashMap<String, Arc<OnceCell<Arc<Plugin>>>>>);

impl Loaded {
    fn cell(&self, digest: &str) -> Arc<OnceCell<Arc<Plugin>>> {
        // A server sees ever new versions. Those that no run uses can be loaded again from the compile cache.
        const MOST: usize = 256;
        let mut loaded = locked(&self.0);
        if loaded.len() >= MOST && !loaded.contains_key(digest) {
            loaded.retain(|_, cell| cell.get().map_or(Arc::strong_count(cell), Arc::strong_count) > 1);
        }
        loaded.entry(digest.to_owned()).or_default().clone()
    }
}

/// What `plugin inspect` shows.
pub struct Inspected {
    pub digest: String,
    pub description: Description,
}

impl Wasm {
    pub fn std() -> Self {
        Self { digest: STD_DIGEST.clone(), origin: Origin::Std }
    }

    pub fn bytes(&self, store: &dyn Store) -> Result<Arc<[u8]>> {
        match &self.origin {
            Origin::Std => Ok(STD.into()),
            Origin::Bytes(bytes) => Ok(bytes.clone()),
            Origin::Store => kept::blob(store, &self.digest).map(Arc::from),
            Origin::File(file) => {
                let bytes = read_all(&mut locked(file)).map_err(Error::Invalid)?;
                if sha256(&bytes) == self.digest {
                    Ok(bytes.into())
                } else {
                    Err(Error::Invalid("a plugin's file has changed since it was loaded".into()))
                }
            }
        }
    }

    /// Hashing a large plugin would take most of a short run, so its digest is noted under all that a change would alter.
    pub fn of_file(mut file: File, notes: Option<&Path>) -> Result<Self, String> {
        let found = file.metadata().map_err(Disk::explain)?;
        let identity = (
            found.dev(),
            found.ino(),
            found.size(),
            found.mtime(),
            found.mtime_nsec(),
            found.ctime(),
            found.ctime_nsec(),
        );
        let note = notes
            .filter(|_| found.size() > 1 << 20)
            .map(|notes| notes.join(sha256(format!("{identity:?}").as_bytes())));
        let noted = note.as_ref().and_then(|note| std::fs::read_to_string(note).ok());
        if let Some((digest, _)) = noted
            .as_ref()
            .and_then(|text| text.split_once(' '))
            .filter(|(digest, check)| sha256(digest.as_bytes()) == *check)
        {
            return Ok(Self { digest: digest.to_owned(), origin: Origin::File(Arc::new(file.into())) });
        }
        let bytes = read_all(&mut file)?;
        let digest = sha256(&bytes);
        // A file that has only just changed could change again within the same tick of the file system's clock.
        let has_settled =
            SystemTime::UNIX_EPOCH + Duration::from_secs(found.ctime().unsigned_abs() + 2) < SystemTime::now();
        if let Some(note) = note.filter(|_| has_settled) {
            let _ = std::fs::write(note, format!("{digest} {}", sha256(digest.as_bytes())));
        }
        Ok(Self { digest, origin: Origin::Bytes(bytes.into()) })
    }
}

fn read_all(file: &mut File) -> Result<Vec<u8>, String> {
    let too_large = || "it is larger than the limit of 256MiB".to_owned();
    if file.metadata().is_ok_and(|found| found.size() > limits::PLUGIN_BYTES as u64) {
        return Err(too_large());
    }
    let (mut bytes, _) = (Vec::new(), file.rewind());
    file.take(limits::PLUGIN_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(Disk::explain)?;
    if bytes.len() > limits::PLUGIN_BYTES { Err(too_large()) } else { Ok(bytes) }
}

fn signatures(description: &Description, is_std: bool) -> Vec<Signature> {
    let schema = |schema: &Option<serde_json::Value>| schema.as_ref().and_then(|schema| Value::of(schema).ok());
    let exec = is_std.then(exec::signature);
    let signature = |offered: &wfhost_sandbox::Signature| Signature {
        name: offered.name.clone(),
        summary: offered.summary.clone(),
        input: schema(&offered.input),
        output: schema(&offered.output),
        unusable: offered.unusable.clone(),
    };
    description.activities.iter().chain(&exec).map(signature).collect()
}

impl Runtime {
    /// Loads all of a draft's plugins side by side, and holds its calls against them.
    pub(super) async fn check_plugins(&self, draft: &mut Draft, terms: &Terms) -> Result<BTreeMap<PluginSource, Wasm>> {
        self.guests()?;
        let (plan, problems) = draft.for_checks();
        let load = async |plugin: &wfhost_plan::Plugin| {
            if let PluginSource::Native(name) = &plugin.source {
                return Ok((None, self.0.settings.natives.signatures(name)));
            }
            let cannot = |why| (plugin.span, format!("cannot load the plugin {}: {why}", shown(&plugin.source)));
            let wasm = self
                .find_wasm(&plugin.source, terms, plugin.sha256.as_ref().map(|(pin, _)| pin.as_str()))
                .await
                .map_err(cannot)?;
            if let Some((_, span)) = plugin.sha256.as_ref().filter(|(pinned, _)| *pinned != wasm.digest) {
                return Err((*span, format!("the sha256 of {} is {}, not this", shown(&plugin.source), wasm.digest)));
            }
            let loaded = self.plugin(&wasm, &plugin.source).await.map_err(cannot)?;
            Ok((Some(wasm), signatures(loaded.description(), plugin.source == PluginSource::Std)))
        };
        let loaded = join_all(plan.plugins.iter().map(load)).await;
        for (span, problem) in loaded.iter().filter_map(|loaded| loaded.as_ref().err()) {
            problems.error(*span, problem);
        }
        let wasm = plan
            .plugins
            .iter()
            .zip(&loaded)
            .filter_map(|(plugin, loaded)| Some((plugin.source.clone(), loaded.as_ref().ok()?.0.clone()?)))
            .collect();
        draft.check_wiring(|plugin| loaded[plugin.0].as_ref().ok().map(|(_, signatures)| &signatures[..]));
        Ok(wasm)
    }

    async fn find_wasm(&self, source: &PluginSource, terms: &Terms, pin: Option<&str>) -> Result<Wasm> {
        match source {
            PluginSource::File { path, .. } => {
                let (path, policy, notes) =
                    (path.clone(), terms.policy.clone(), self.guests()?.sandbox.cache_folder().map(Path::to_owned));
                let open = move || {
                    policy.map_or_else(|| File::open(&path).map_err(Disk::explain), |policy| policy.open(&path))
                };
                blocking(move || open().and_then(|file| Wasm::of_file(file, notes.as_deref())).map_err(Error::Invalid))
                    .await
            }
            PluginSource::Oci(reference) => {
                terms.policy.iter().try_for_each(|policy| policy.check_registry(reference)).map_err(Error::Invalid)?;
                let bytes = oci::fetch(reference, oci::Wanted::Tagged { pin }, self.0.cache_folder("oci"))
                    .await
                    .map_err(Error::Invalid)?;
                Ok(Wasm { digest: sha256(&bytes), origin: Origin::Bytes(bytes.into()) })
            }
            PluginSource::Std | PluginSource::Native(_) => Ok(Wasm::std()),
        }
    }

    async fn plugin(&self, wasm: &Wasm, source: &PluginSource) -> Result<Arc<Plugin>> {
        let cell = self.0.plugins.cell(&wasm.digest);
        let (runtime, wasm, name) = (self.clone(), wasm.clone(), shown(source));
        let load = move || {
            let (guests, settings) = (runtime.guests()?, &runtime.0.settings);
            let _on_guest_threads = guests.handle().enter();
            let mut read = None;
            let loaded = guests.sandbox.load(&wasm.digest, || {
                let bytes = read.insert(wasm.bytes(&*runtime.0.store)).as_ref().map_err(Error::to_string)?;
                settings.tell(Event::Compiling { plugin: &name, bytes: bytes.len() });
                Ok(bytes.to_vec())
            });
            if read.transpose()?.is_some() {
                settings.tell(Event::Compiled { plugin: &name });
            }
            loaded.map(Arc::new).map_err(|error| Error::Invalid(error.to_string()))
        };
        cell.get_or_try_init(|| blocking(load)).await.cloned()
    }

    /// A workflow's plugins, by their ids. A native one has no code.
    pub(crate) async fn plugins_of(&self, workflow: &Workflow) -> Result<Vec<Option<Arc<Plugin>>>> {
        let load = async |plugin: &wfhost_plan::Plugin| match workflow.0.wasm.get(&plugin.source) {
            Some(wasm) => self.plugin(wasm, &plugin.source).await.map(Some),
            None => Ok(None),
        };
        join_all(workflow.plan().plugins.iter().map(load)).await.into_iter().collect()
    }

    /// Describes the plugin in a file, or `std`.
    #[doc(hidden)]
    pub async fn inspect(&self, path: &Path) -> Result<Inspected> {
        let source = if path == "std" {
            PluginSource::Std
        } else {
            PluginSource::File { path: path.to_owned(), shown: path.to_owned() }
        };
        let cannot = |why| Error::Invalid(format!("cannot load the plugin {}: {why}", path.display()));
        let wasm = self.find_wasm(&source, &Terms::default(), None).await.map_err(cannot)?;
        let mut description = self.plugin(&wasm, &source).await.map_err(cannot)?.description().clone();
        description.activities.extend((source == PluginSource::Std).then(exec::signature));
        Ok(Inspected { digest: wasm.digest, description })
    }
}

fn shown(source: &PluginSource) -> String {
    match source {
        PluginSource::Std => "std".to_owned(),
        PluginSource::Native(name) => name.to_string(),
        PluginSource::File { shown, .. } => shown.display().to_string(),
        PluginSource::Oci(reference) => reference.clone(),
    }
}
