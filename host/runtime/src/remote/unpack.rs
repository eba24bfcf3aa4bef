//! Makes a workflow of a package, with the plugins and within the grants that this process has been given.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use wfhost_plan::{Call, Plan, PluginSource, Secret, SecretSource, StepId, Template, Value};

use super::Package;
use crate::call::folders::tidy;
use crate::load::catalog::Served;
use crate::load::plugins::{Origin, Wasm};
use crate::load::{Terms, oci};
use crate::{Error, Result, Runtime, Workflow, blocking};

impl Runtime {
    /// A package that is not among those `served` from `folder` is read as if it lay there. Without a policy, it may ask
    /// for nothing that they do not grant to the same plugin.
    #[doc(hidden)]
    pub async fn unpack(&self, package: &Package, served: &Served, folder: &Path) -> Result<Workflow> {
        let (digest, own) = (package.digest(), served.workflows.values().map(|(_, workflow)| workflow));
        if let Some(same) = own.clone().find(|own| Package::of(own).is_ok_and(|own| own.digest() == digest)) {
            return Ok(same.clone());
        }
        let (copy, root) = (package.clone(), folder.to_owned());
        let mut draft = blocking(move || Ok(copy.read_in(&root))).await?;
        let bundle = std::mem::take(&mut draft.bundle);
        let (plan, mut wasm) = (draft.finish()?, BTreeMap::new());
        for (at, plugin) in plan.plugins.iter().enumerate() {
            let found = match (&plugin.source, package.plugins.get(at).cloned().flatten()) {
                (PluginSource::Std, _) => Ok(Wasm::std()),
                (source, Some(digest)) => self.by_digest(source, digest, served, folder).await,
                (_, None) => Err("it came without a digest".into()),
            };
            let lacks = |why| Error::Invalid(format!("the worker lacks the plugin `{}`: {why}", plugin.name));
            wasm.insert(plugin.source.clone(), found.map_err(lacks)?);
        }
        let workflow = Workflow::new(plan, bundle, wasm, Terms::default());
        if self.0.settings.policy.is_none() {
            let granted: BTreeSet<_> = own.flat_map(|own| wants(own, &own.plan().main().plain_calls)).collect();
            if let Some((_, want)) = wants(&workflow, &[]).difference(&granted).next() {
                let why = "no manifest in the worker's folder grants that to the same plugin; put this one there, or give the worker a --policy";
                return Err(Error::Invalid(format!("the manifest wants {want}, but {why}")));
            }
        }
        Ok(workflow)
    }

    async fn by_digest(
        &self,
        source: &PluginSource,
        digest: String,
        served: &Served,
        folder: &Path,
    ) -> Result<Wasm, String> {
        if digest.len() != 64 || !digest.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("its digest is none".into());
        }
        let mut loaded = served.workflows.values().flat_map(|(_, workflow)| workflow.0.wasm.values());
        if let Some(wasm) = loaded.find(|wasm| wasm.digest == digest) {
            return Ok(wasm.clone());
        }
        let (wanted, folder) = (digest.clone(), folder.to_owned());
        let search = move || {
            let files = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
            let files = files.filter(|path| path.extension().is_some_and(|kind| kind == "wasm") && path.is_file());
            let mut all = files.filter_map(|path| Wasm::of_file(std::fs::File::open(path).ok()?, None).ok());
            Ok(all.find(|wasm| wasm.digest == wanted))
        };
        match (blocking(search).await.map_err(|error| error.to_string())?, source) {
            (Some(wasm), _) => Ok(wasm),
            (None, PluginSource::Oci(reference)) => {
                self.0.settings.policy.iter().try_for_each(|policy| policy.check_registry(reference))?;
                let bytes = oci::fetch(reference, oci::Wanted::Digest(&digest), self.0.cache_folder("oci")).await?;
                Ok(Wasm { digest, origin: Origin::Bytes(bytes.into()) })
            }
            (None, _) => Err(format!("no file in its folder has the sha256 {digest}")),
        }
    }
}

/// All that a workflow asks for, in words, each with the digest of the plugin that is to get it.
fn wants(workflow: &Workflow, plain: &[(Call, Duration)]) -> BTreeSet<(String, String)> {
    let plan = workflow.plan();
    let of_call = |(step, call): (StepId, &Call)| {
        let digest = workflow.0.wasm.get(&plan[call.plugin].source).map(|wasm| wasm.digest.clone()).unwrap_or_default();
        grants(plan, step, call).into_iter().map(move |grant| (digest.clone(), grant))
    };
    let calls = plan.calls().chain(plain.iter().map(|(call, _)| (plan.main().entry, call)));
    // Even one that no step uses is read, so that it can be masked.
    calls.flat_map(of_call).chain(plan.secrets.iter().map(|secret| (String::new(), describe(secret)))).collect()
}

pub(super) fn grants(plan: &Plan, step: StepId, call: &Call) -> BTreeSet<String> {
    // A grant that is made from inputs is the same one only if they are confined alike.
    let (home, mut confined) = (plan.workflow_of(step), String::new());
    for (name, choices) in plan[home].inputs.iter().filter_map(|input| Some((&input.name, input.choices.as_ref()?))) {
        confined += &format!(", with {name} in {}", Value::from_iter(choices.iter().cloned()));
    }
    confined += if home.0 > 0 { ", in a child" } else { "" };
    let bounds = |grant: &Template| if grant.literal().is_some() { "" } else { &confined };
    let folders = call.grants.folders.iter().map(|grant| {
        let (verb, path) = (if grant.write { "write" } else { "read" }, grant.base.join(grant.host.written()));
        format!(
            "to {verb} {:?}{}",
            if grant.host.literal().is_some() { tidy(&path) } else { path },
            bounds(&grant.host)
        )
    });
    let http = call.grants.http.iter().map(|(origin, _)| format!("requests to {}{}", origin.written(), bounds(origin)));
    let env = call.grants.env.iter().map(|(name, _)| format!("the variable {}{}", name.written(), bounds(name)));
    let secrets = call.secrets.iter().map(|&secret| describe(&plan[secret]));
    folders.chain(http).chain(env).chain(secrets).chain(call.is_exec.then(|| "std/exec".into())).collect()
}

fn describe(secret: &Secret) -> String {
    let source = match &secret.source {
        SecretSource::Env(name) => format!("the variable {name:?}"),
        SecretSource::File(path) => format!("the file {:?}", tidy(path)),
    };
    let hosts: Vec<_> = secret.hosts.iter().map(ToString::to_string).collect();
    format!("the secret in {source} (reveal = {}, hosts = {hosts:?})", secret.reveal)
}
