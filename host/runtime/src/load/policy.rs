//! An operator's ceiling, for manifests that are not trusted either. What it does not list is refused.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use cap_std::fs::Dir;
use serde::{Deserialize, Serialize};
use wfhost_plan::{Diagnostics, Disk, Files, Fuel, Origin, Plan, SecretSource, Size, limits};

use super::oci;
use crate::call::folders::{beneath, tidy};
use crate::{Error, Result};

/// See docs/security.md for the file. It is kept with each run, so its JSON is a storage format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Policy {
    /// Where plugins, includes and children may lie, besides the manifest's own folder.
    #[serde(deserialize_with = "one_or_many")]
    plugins: Vec<PathBuf>,
    #[serde(deserialize_with = "one_or_many")]
    oci: Vec<String>,
    allow: Allowed,
    secrets: BTreeMap<String, AllowedSecret>,
    #[serde(deserialize_with = "amount::<_, Fuel>")]
    fuel: Option<u64>,
    #[serde(deserialize_with = "amount::<_, Size>")]
    memory: Option<u64>,
    #[serde(skip)]
    main: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Allowed {
    #[serde(deserialize_with = "one_or_many")]
    read: Vec<PathBuf>,
    #[serde(deserialize_with = "one_or_many")]
    write: Vec<PathBuf>,
    #[serde(deserialize_with = "one_or_many")]
    http: Vec<String>,
    #[serde(deserialize_with = "one_or_many")]
    env: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct AllowedSecret {
    env: Option<String>,
    file: Option<PathBuf>,
    #[serde(deserialize_with = "one_or_many")]
    hosts: Vec<String>,
    reveal: bool,
}

fn one_or_many<'de, D: serde::Deserializer<'de>, T: From<String>>(from: D) -> Result<Vec<T>, D::Error> {
    let value = serde_json::Value::deserialize(from)?;
    let texts = value.as_str().map(|one| vec![one.to_owned()]).map_or_else(|| serde_json::from_value(value), Ok);
    Ok(texts.map_err(serde::de::Error::custom)?.into_iter().map(T::from).collect())
}

fn amount<'de, D: serde::Deserializer<'de>, T: std::str::FromStr<Err = String> + Into<u64>>(
    from: D,
) -> Result<Option<u64>, D::Error> {
    let text = Option::<serde_json::Value>::deserialize(from)?
        .map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    text.map(|text| text.parse::<T>().map(T::into).map_err(serde::de::Error::custom)).transpose()
}

fn covered(allowed: &[String], origin: &Origin) -> bool {
    allowed.iter().any(|allowed| allowed.parse().is_ok_and(|allowed: Origin| allowed.covers(origin)))
}

impl Policy {
    /// Reads a policy file. The paths in it are relative to it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let wrong = |why: String| Error::Invalid(format!("the policy {}: {why}", path.display()));
        let (real, text) = Disk.read(path).map_err(wrong)?;
        let mut policy: Self =
            wfhost_plan::parse_toml_value(path, text)?.parse().map_err(|error| wrong(error.to_string()))?;
        let hosts = policy.secrets.values().flat_map(|secret| &secret.hosts);
        policy
            .allow
            .http
            .iter()
            .chain(hosts)
            .try_for_each(|origin| origin.parse::<Origin>().map(drop))
            .map_err(wrong)?;
        let files = policy.secrets.values_mut().filter_map(|secret| secret.file.as_mut());
        for path in policy.plugins.iter_mut().chain(&mut policy.allow.read).chain(&mut policy.allow.write).chain(files)
        {
            *path = tidy(&real.with_file_name("").join(&*path));
        }
        Ok(policy)
    }

    /// The operator chose the manifest, so its own folder may be read for plugins and children.
    pub(crate) fn for_manifest(mut self, manifest: &Path) -> Self {
        let real = manifest.canonicalize().or_else(|_| std::path::absolute(manifest)).unwrap_or_default();
        self.plugins.extend(real.parent().map(Path::to_owned).filter(|folder| !self.plugins.contains(folder)));
        self.main = Some(real);
        self
    }

    pub(crate) fn check(&self, plan: &Plan, problems: &mut Diagnostics) {
        for (_, call) in plan.calls() {
            // A default that is too high is lowered. Only what the manifest asks for is refused.
            if call.fuel != limits::DEFAULT_FUEL && self.fuel(call.fuel) < call.fuel {
                problems.error(
                    call.span,
                    format!("the policy allows at most {} of fuel, not {}", self.fuel(call.fuel), call.fuel),
                );
            }
            if call.memory != limits::DEFAULT_MEMORY && self.memory(call.memory) < call.memory {
                problems.error(
                    call.span,
                    format!("the policy allows at most {} of memory, not {}", self.memory(call.memory), call.memory),
                );
            }
            let literal = |template: &wfhost_plan::Template| template.literal()?.as_str().map(str::to_owned);
            let folders = call.grants.folders.iter().filter_map(|folder| {
                Some((folder.span, self.root_for(&folder.base.join(literal(&folder.host)?), folder.write).map(drop)))
            });
            let origins = call
                .grants
                .http
                .iter()
                .filter_map(|(origin, span)| Some((*span, self.check_origin(&literal(origin)?.parse().ok()?))));
            let variables =
                call.grants.env.iter().filter_map(|(name, span)| Some((*span, self.check_variable(&literal(name)?))));
            for (span, refusal) in
                folders.chain(origins).chain(variables).filter_map(|(span, checked)| Some((span, checked.err()?)))
            {
                problems.error(span, refusal);
            }
        }
        for secret in &plan.secrets {
            let has_source = |allowed: &&AllowedSecret| match &secret.source {
                SecretSource::Env(name) => allowed.env.as_ref() == Some(name),
                SecretSource::File(path) => allowed.file == Some(tidy(path)),
            };
            let refusal = match self.secrets.values().find(has_source) {
                None => "list its `env` or `file`",
                Some(allowed) if secret.reveal && !allowed.reveal => "allow it to be revealed",
                Some(allowed) if !secret.hosts.iter().all(|host| covered(&allowed.hosts, host)) => {
                    "allow it to go to all of these hosts"
                }
                Some(_) => continue,
            };
            problems
                .error(secret.span, format!("the secret `{}` is refused: the policy does not {refusal}", secret.name));
        }
    }

    pub(crate) fn fuel(&self, asked: Fuel) -> Fuel {
        self.fuel.map_or(asked, |most| asked.min(Fuel(most)))
    }

    pub(crate) fn memory(&self, asked: Size) -> Size {
        self.memory.map_or(asked, |most| asked.min(Size(most)))
    }

    pub(crate) fn check_origin(&self, origin: &Origin) -> Result<(), String> {
        covered(&self.allow.http, origin)
            .then_some(())
            .ok_or_else(|| format!("the policy does not allow requests to {origin}"))
    }

    pub(crate) fn check_variable(&self, name: &str) -> Result<(), String> {
        self.allow
            .env
            .iter()
            .any(|allowed| allowed == name)
            .then_some(())
            .ok_or_else(|| format!("the policy does not allow the variable {name}"))
    }

    pub(crate) fn check_registry(&self, reference: &str) -> Result<(), String> {
        let parsed = oci::parse(reference)?;
        let name = format!("{}/{}/", parsed.registry(), parsed.repository());
        let is_allowed = self.oci.iter().any(|prefix| name.starts_with(&format!("{}/", prefix.trim_end_matches('/'))));
        is_allowed.then_some(()).ok_or_else(|| "the policy does not list it under `oci`".to_owned())
    }

    /// The allowed folder that `folder` must stay inside of.
    pub(crate) fn root_for(&self, folder: &Path, write: bool) -> Result<&Path, String> {
        let roots = self.allow.write.iter().chain(self.allow.read.iter().filter(|_| !write));
        let refusal = || {
            format!(
                "the policy does not allow {} {}",
                if write { "writing to" } else { "reading" },
                tidy(folder).display()
            )
        };
        roots.filter(|root| tidy(folder).starts_with(root)).min().map(PathBuf::as_path).ok_or_else(refusal)
    }

    /// Opens a plugin or a manifest without leaving the allowed folders, by `..` or by a link.
    pub(crate) fn open(&self, path: &Path) -> Result<File, String> {
        self.open_beneath(path).map(|(_, file)| file)
    }

    fn open_beneath(&self, path: &Path) -> Result<(PathBuf, File), String> {
        let path = tidy(path);
        let root = self
            .plugins
            .iter()
            .filter(|root| path.starts_with(root))
            .min()
            .ok_or("it lies outside the folders that the policy allows")?;
        let (folder, inside) =
            (Dir::open_ambient_dir(root, cap_std::ambient_authority()).map_err(Disk::explain)?, beneath(root, &path));
        let open = || Ok((root.join(folder.canonicalize(inside)?), folder.open(inside)?.into_std()));
        open().map_err(Disk::explain)
    }
}

impl Files for Policy {
    fn read(&self, path: &Path) -> Result<(PathBuf, String), String> {
        // The operator named the main manifest, so its path may be relative or a link.
        let main = path.canonicalize().ok().filter(|real| Some(real) == self.main.as_ref());
        let (real, file) = self.open_beneath(main.as_deref().unwrap_or(path))?;
        // A parse error quotes its line, which would show any file in those folders.
        if main.is_none() && real.extension().is_none_or(|extension| extension != "toml") {
            return Err("under a policy, only a .toml file can be included or be a child".into());
        }
        Ok((real, Disk::text_of(file)?))
    }
}
