//! The files that a run keeps, by digest, so that it can go on when they have changed or are gone.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use wfhost_plan::{Bundle, Name, PluginSource, WorkflowId};
use wfhost_store::{RunFiles, Store};

use super::plugins::{Origin, Wasm};
use super::{Contents, Descendants, Terms, Workflow};
use crate::{Error, Result, Runtime, locked, sha256};

/// Names all of a run's files. Its JSON is a storage format.
#[derive(Serialize, Deserialize)]
struct Listing {
    main: PathBuf,
    paths: BTreeMap<PathBuf, PathBuf>,
    manifests: BTreeMap<PathBuf, String>,
    plugins: BTreeMap<String, String>,
    natives: Vec<Name>,
    terms: Terms,
}

pub(crate) struct Kept {
    listing: Arc<[u8]>,
    digest: String,
    manifests: BTreeMap<PathBuf, String>,
}

/// The workflows that were read from the store lately, by digest. A worker takes up many runs of few workflows.
pub(crate) type Restored = Mutex<HashMap<String, Arc<Contents>>>;
const MOST_RESTORED: usize = 64;
/// Only one with more than this is kept.
const LARGE_STEPS: usize = 5000;

fn name_of(source: &PluginSource) -> String {
    match source {
        PluginSource::Std => "std".to_owned(),
        PluginSource::Native(name) => format!("native:{name}"),
        PluginSource::File { path, .. } => format!("file:{}", path.display()),
        PluginSource::Oci(reference) => format!("oci:{reference}"),
    }
}

pub(super) fn blob(store: &dyn Store, digest: &str) -> Result<Vec<u8>> {
    store
        .blob(digest)?
        .filter(|bytes| sha256(bytes) == digest)
        .ok_or_else(|| Error::damaged(format!("the file {digest} is missing or changed")))
}

impl Contents {
    fn kept(&self) -> Result<&Kept> {
        if let Some(kept) = self.kept.get() {
            return Ok(kept);
        }
        let manifests: BTreeMap<_, _> =
            self.bundle.texts.iter().map(|(path, text)| (path.clone(), sha256(text.as_bytes()))).collect();
        let natives = self.plan.plugins.iter().filter_map(|plugin| {
            if let PluginSource::Native(name) = &plugin.source { Some(name.clone()) } else { None }
        });
        let listing = Listing {
            main: self.bundle.main.clone(),
            paths: self.bundle.paths.clone(),
            manifests: manifests.clone(),
            plugins: self.wasm.iter().map(|(source, wasm)| (name_of(source), wasm.digest.clone())).collect(),
            natives: natives.collect(),
            terms: self.terms.clone(),
        };
        let listing = serde_json::to_vec(&listing)
            .map_err(|error| Error::Invalid(format!("the manifest cannot be kept with its run: {error}")))?;
        Ok(self.kept.get_or_init(|| Kept { digest: sha256(&listing), listing: listing.into(), manifests }))
    }
}

impl Runtime {
    /// All that a run of `workflow` keeps, with the bytes of what the store lacks.
    pub(crate) async fn files_of(&self, workflow: &Workflow) -> Result<RunFiles> {
        let workflow = workflow.clone();
        let gather = move |store: &dyn Store| {
            let (contents, mut blobs) = (&*workflow.0, Vec::new());
            let mut keep = |digest: &String, bytes: &dyn Fn() -> Result<Arc<[u8]>>| -> Result<()> {
                blobs.push((digest.clone(), if store.has_blob(digest)? { None } else { Some(bytes()?) }));
                Ok(())
            };
            let kept = contents.kept()?;
            keep(&kept.digest, &|| Ok(kept.listing.clone()))?;
            kept.manifests
                .iter()
                .try_for_each(|(path, digest)| keep(digest, &|| Ok(contents.bundle.texts[path].as_bytes().into())))?;
            contents.wasm.values().try_for_each(|wasm| keep(&wasm.digest, &|| wasm.bytes(store)))?;
            let mut files = workflow.bundle_alone()?;
            files.blobs = blobs;
            Ok(files)
        };
        self.0.with_store(gather).await
    }

    /// The workflow that a run began with. Its plugins are not loaded yet.
    pub(crate) async fn restore(&self, digest: &str) -> Result<Workflow> {
        if let Some(contents) = locked(&self.0.restored).get(digest) {
            return Ok(Workflow(contents.clone(), Arc::default()));
        }
        let (key, digest) = (digest.to_owned(), digest.to_owned());
        let restore = move |store: &dyn Store| {
            let listing: Listing = serde_json::from_slice(&blob(store, &digest)?).map_err(Error::damaged)?;
            let text = |digest| String::from_utf8(blob(store, digest)?).map_err(Error::damaged);
            let texts = listing
                .manifests
                .iter()
                .map(|(path, digest)| Ok((path.clone(), text(digest)?)))
                .collect::<Result<_>>()?;
            let find = |source: &PluginSource| {
                Some(Wasm { digest: listing.plugins.get(&name_of(source))?.clone(), origin: Origin::Store })
            };
            reread(
                Bundle { main: listing.main.clone(), paths: listing.paths.clone(), texts },
                &listing.natives,
                listing.terms.clone(),
                find,
                Arc::default(),
            )
        };
        let workflow = self.0.with_store(restore).await?;
        let (mut restored, is_large) =
            (locked(&self.0.restored), |kept: &Contents| kept.plan.steps.len() > LARGE_STEPS);
        let is_full = restored.len() >= MOST_RESTORED;
        restored.retain(|_, other| !(is_full || (is_large(other) && is_large(&workflow.0))));
        restored.insert(key, workflow.0.clone());
        Ok(workflow)
    }
}

impl Workflow {
    /// For a store that is thought to have the files.
    pub(crate) fn bundle_alone(&self) -> Result<RunFiles> {
        Ok(RunFiles::new(self.name(), &self.0.kept()?.digest))
    }

    /// A child, as the workflow of a run of its own.
    pub(crate) fn child(&self, child: WorkflowId, natives: &[Name], is_detached: bool) -> Result<Workflow> {
        let mut bundle = self.0.bundle.clone();
        bundle.main = self.plan()[child].path.clone();
        bundle.paths.insert(bundle.main.clone(), bundle.main.clone());
        let find = |source: &PluginSource| {
            self.0.wasm.iter().find(|(known, _)| name_of(known) == name_of(source)).map(|(_, wasm)| wasm.clone())
        };
        reread(bundle, natives, self.0.terms.clone(), find, if is_detached { self.1.clone() } else { Arc::default() })
    }
}

fn reread(
    bundle: Bundle,
    natives: &[Name],
    terms: Terms,
    find: impl Fn(&PluginSource) -> Option<Wasm>,
    descendants: Descendants,
) -> Result<Workflow> {
    let plan = wfhost_plan::reload(&bundle, natives)?;
    let wasm = plan.plugins.iter().filter_map(|plugin| Some((plugin.source.clone(), find(&plugin.source)?))).collect();
    Ok(Workflow(Workflow::new(plan, bundle, wasm, terms).0, descendants))
}
