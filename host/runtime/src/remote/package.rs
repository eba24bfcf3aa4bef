//! A workflow as it travels: the text of its manifests and the digests of its plugins, with no path of any one machine.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};
use wfhost_plan::{Diagnostics, Draft, Files, Plan, PluginSource};

use crate::call::folders::tidy;
use crate::{Error, Result, Workflow, sha256};

/// Where a package is read when only its plan is wanted. It is deep, so that `..` has somewhere to go.
const NOWHERE: &str = "/_/_/_/_/_/_/_/_/_/_/_/_/_/_/_/_";

/// Paths are relative to the main manifest's folder. Its JSON is a storage format, and is hashed: a field
/// that is added must be left out while it has its default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Package {
    main: String,
    texts: BTreeMap<String, String>,
    /// From a path as it is written to the real one, where they differ.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    links: BTreeMap<String, String>,
    /// In the order of the plan's. `std` has none: each process uses its own.
    pub(super) plugins: Vec<Option<String>>,
}

fn relative(root: &Path, path: &Path) -> String {
    let path = tidy(path);
    let shared = root.components().zip(path.components()).take_while(|(a, b)| a == b).count();
    let up = root.components().skip(shared).map(|_| Component::ParentDir);
    up.chain(path.components().skip(shared)).collect::<PathBuf>().to_string_lossy().into_owned()
}

struct Rooted<'a>(&'a Package, &'a Path);

impl Files for Rooted<'_> {
    fn read(&self, path: &Path) -> Result<(PathBuf, String), String> {
        let Self(Package { texts, links, .. }, root) = self;
        let written = relative(root, path);
        let (real, text) =
            texts.get_key_value(links.get(&written).unwrap_or(&written)).ok_or("it did not come with the run")?;
        Ok((tidy(&root.join(real)), text.clone()))
    }
}

impl Package {
    pub fn of(workflow: &Workflow) -> Result<Self> {
        let (plan, bundle) = (workflow.plan(), &workflow.0.bundle);
        let root = plan.main().path.parent().unwrap_or(Path::new("/"));
        // The name of the file is the workflow's, unless it gives another.
        let main = bundle.main.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let link = |(written, real): (&PathBuf, &PathBuf)| {
            (if *written == bundle.main { main.clone() } else { relative(root, written) }, relative(root, real))
        };
        let digest = |source: &PluginSource| workflow.0.wasm.get(source).filter(|_| *source != PluginSource::Std);
        let package = Self {
            texts: bundle.texts.iter().map(|(path, text)| (relative(root, path), text.clone())).collect(),
            links: bundle.paths.iter().map(link).filter(|(written, real)| written != real).collect(),
            plugins: plan.plugins.iter().map(|plugin| Some(digest(&plugin.source)?.digest.clone())).collect(),
            main,
        };
        let stays = |_| {
            Error::Invalid(
                "an include or a child that is named by an absolute path cannot travel to another machine".into(),
            )
        };
        package.plan().map(|_| package).map_err(stays)
    }

    pub fn digest(&self) -> String {
        sha256(&crate::drive::encode(self))
    }

    /// The same on every machine. Its paths lead nowhere.
    pub fn plan(&self) -> Result<Plan, Diagnostics> {
        let root = Path::new(NOWHERE);
        wfhost_plan::reload_from(&root.join(&self.main), &Rooted(self, root), &[])
    }

    /// As if the main manifest were in `root`, with all checks.
    pub(super) fn read_in(&self, root: &Path) -> Draft {
        wfhost_plan::load(&root.join(&self.main), &Rooted(self, root), &[])
    }
}
