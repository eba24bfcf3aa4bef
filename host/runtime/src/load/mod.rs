//! Loads a workflow: from its files, or from the copies that a run keeps.

pub(crate) mod catalog;
mod kept;
pub(crate) mod oci;
pub(crate) mod plugins;
pub(crate) mod policy;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use wfhost_plan::{Bundle, Diagnostics, Disk, Draft, Files, Plan, PluginSource};

use crate::{Error, Policy, Result, Runtime, blocking};
pub(crate) use kept::Restored;
use plugins::Wasm;

/// A checked manifest with its includes, children and plugins. Clones share everything.
#[derive(Clone)]
pub struct Workflow(pub(crate) Arc<Contents>, pub(crate) Descendants);

/// How many deeply detached runs have started. A detached child shares it with its own children.
type Descendants = Arc<std::sync::atomic::AtomicUsize>;

pub(crate) struct Contents {
    plan: Arc<Plan>,
    pub bundle: Bundle,
    pub wasm: BTreeMap<PluginSource, Wasm>,
    pub terms: Terms,
    kept: std::sync::OnceLock<kept::Kept>,
    /// When the store was last seen to have its files.
    pub stored: std::sync::Mutex<Option<std::time::Instant>>,
}

/// What the operator agreed to. It stays with a run, so that resuming it can neither lose nor escape that.
#[derive(Clone, Default, Serialize, serde::Deserialize)]
pub(crate) struct Terms {
    pub allow_exec: bool,
    pub policy: Option<Policy>,
}

impl Workflow {
    pub(crate) fn new(plan: Plan, bundle: Bundle, wasm: BTreeMap<PluginSource, Wasm>, terms: Terms) -> Self {
        Self(
            Contents { plan: plan.into(), bundle, wasm, terms, kept: Default::default(), stored: Default::default() }
                .into(),
            Arc::default(),
        )
    }

    pub fn name(&self) -> &str {
        &self.plan().main().name
    }

    /// What is allowed, but probably not meant.
    pub fn warnings(&self) -> &Diagnostics {
        &self.plan().warnings
    }

    /// The manifests and plugins on disk that it was made from, as they were named.
    #[doc(hidden)]
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let plugins = self.0.wasm.keys().filter_map(|source| match source {
            PluginSource::File { path, .. } => Some(&**path),
            _ => None,
        });
        self.0.bundle.paths.keys().map(PathBuf::as_path).chain(plugins)
    }

    #[doc(hidden)]
    pub fn plan(&self) -> &Arc<Plan> {
        &self.0.plan
    }
}

/// A manifest that is given as text, though the files that it names are on disk.
struct WithText(PathBuf, String, Box<dyn Files + Send>);

impl Files for WithText {
    fn read(&self, path: &Path) -> Result<(PathBuf, String), String> {
        if path == self.0 {
            Ok((std::path::absolute(path).map_err(Disk::explain)?, self.1.clone()))
        } else {
            self.2.read(path)
        }
    }
}

impl Runtime {
    /// Reads and checks a manifest, and compiles its plugins.
    pub async fn load(&self, path: impl AsRef<Path>) -> Result<Workflow> {
        self.load_with(path.as_ref(), None, self.terms()).await
    }

    /// As [`Runtime::load`], as if `text` were the file at `path`.
    pub async fn load_text(&self, path: impl AsRef<Path>, text: &str) -> Result<Workflow> {
        self.load_with(path.as_ref(), Some(text.to_owned()), self.terms()).await
    }

    fn terms(&self) -> Terms {
        Terms { allow_exec: self.0.settings.allow_exec, policy: self.0.settings.policy.clone() }
    }

    /// The same workflow, from today's files.
    pub(crate) async fn reload(&self, old: &Workflow) -> Result<Workflow> {
        let (now, then) = (self.terms(), &old.0.terms);
        let terms = Terms { allow_exec: now.allow_exec || then.allow_exec, policy: then.policy.clone().or(now.policy) };
        self.load_with(&old.plan().main().path, None, terms).await
    }

    async fn load_with(&self, path: &Path, text: Option<String>, mut terms: Terms) -> Result<Workflow> {
        terms.policy = terms.policy.map(|policy| policy.for_manifest(path));
        let mut files: Box<dyn Files + Send> = terms.policy.clone().map_or(Box::new(Disk), |policy| Box::new(policy));
        if let Some(text) = text {
            files = Box::new(WithText(path.to_owned(), text, files));
        }
        let (path, natives) = (path.to_owned(), self.0.settings.natives.plugins());
        let (draft, _) =
            tokio::join!(blocking(move || Ok(wfhost_plan::load(&path, &*files, &natives))), self.warm_up());
        let mut draft = draft?;
        check_terms(&mut draft, &terms);
        let wasm = self.check_plugins(&mut draft, &terms).await?;
        let bundle = std::mem::take(&mut draft.bundle);
        let plan = blocking(move || draft.finish().map_err(Error::Manifest)).await?;
        Ok(Workflow::new(plan, bundle, wasm, terms))
    }

    /// Starts the sandbox while the manifest is being read.
    async fn warm_up(&self) -> Result<()> {
        let runtime = self.clone();
        blocking(move || runtime.guests().map(drop)).await
    }
}

fn check_terms(draft: &mut Draft, terms: &Terms) {
    let (plan, problems) = draft.for_checks();
    for (_, call) in plan.calls().filter(|(_, call)| call.is_exec && !(terms.allow_exec && terms.policy.is_none())) {
        let hint = if terms.policy.is_some() {
            "no policy could confine it"
        } else {
            "pass --allow-exec if you trust this manifest and its inputs"
        };
        problems.error(call.span, "`std/exec` runs a program outside the sandbox").hint(hint);
    }
    terms.policy.iter().for_each(|policy| policy.check(plan, problems));
}
