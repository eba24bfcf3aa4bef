//! Works out what a call is granted, from its `allow` and its workflow's inputs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use wfhost_engine::{Caller, Start};
use wfhost_plan::{Call, Diagnostics, FolderGrant, Fuel, Origin, Plan, Size, Span, Template, Variables};
use wfhost_sandbox::{Folder, kind};

use super::folders::{self, tidy};
use crate::{Policy, StepError, Value, locked};

#[derive(Clone, Debug, Default)]
pub(super) struct Granted {
    pub folders: Vec<folders::Granted>,
    pub origins: Vec<Origin>,
    pub env: Vec<(String, String)>,
}

pub(super) struct Resolver {
    caller: Option<Caller>,
    policies: Vec<Policy>,
    /// The folders that a plugin of this run can write to, and so put links in.
    writable: Mutex<BTreeSet<PathBuf>>,
}

type Refusal = (Span, String);

fn text(template: &Template, span: Span, inputs: &Value) -> Result<String, Refusal> {
    let value = template.eval(&Variables(&[("inputs", inputs.clone())])).map_err(|error| (span, error.to_string()))?;
    let text = value.as_str().filter(|text| !text.is_empty() && !text.contains('\0'));
    text.map(str::to_owned)
        .ok_or_else(|| (span, format!("a grant must name something, but this gives {}", value.brief())))
}

impl Resolver {
    pub fn new(plan: &Plan, start: &Start, policies: Vec<Policy>) -> Self {
        let resolver = Self { caller: start.caller.clone(), policies, writable: Mutex::default() };
        let mut seen = BTreeSet::new();
        for grant in plan
            .calls()
            .flat_map(|(_, call)| &call.grants.folders)
            .filter(|grant| grant.write && seen.insert(grant.span))
        {
            // A child's may depend on inputs that are not known yet. Those are noted when they are first used.
            let _ = resolver.folder(grant, &start.inputs);
        }
        resolver
    }

    pub fn fuel(&self, call: &Call) -> Fuel {
        self.policies.iter().fold(call.fuel, |fuel, policy| policy.fuel(fuel))
    }

    pub fn memory(&self, call: &Call) -> Size {
        self.policies.iter().fold(call.memory, |memory, policy| policy.memory(memory))
    }

    pub fn resolve(&self, call: &Call, inputs: &Value) -> Result<Granted, StepError> {
        self.granted(call, inputs).map_err(|(_, why)| StepError::new(kind::DENIED, why))
    }

    fn granted(&self, call: &Call, inputs: &Value) -> Result<Granted, Refusal> {
        let mut granted = Granted::default();
        for grant in &call.grants.folders {
            let new = self.folder(grant, inputs)?;
            let same = |old: &folders::Granted| old.folder.guest == new.folder.guest;
            if !granted.folders.iter().any(|old| same(old) && old.folder.host == new.folder.host && old.folder.write) {
                granted.folders.retain(|old| !same(old));
                granted.folders.push(new);
            }
        }
        for (template, span) in &call.grants.http {
            let origin: Origin = text(template, *span, inputs)?.parse().map_err(|why| (*span, why))?;
            self.policies.iter().try_for_each(|policy| policy.check_origin(&origin)).map_err(|why| (*span, why))?;
            granted.origins.push(origin);
        }
        for (template, span) in &call.grants.env {
            let name = text(template, *span, inputs)?;
            self.policies.iter().try_for_each(|policy| policy.check_variable(&name)).map_err(|why| (*span, why))?;
            let value = std::env::var_os(&name).filter(|_| !granted.env.iter().any(|(known, _)| *known == name));
            granted.env.extend(value.map(|value| (name, value.to_string_lossy().into_owned())));
        }
        Ok(granted)
    }

    fn folder(&self, grant: &FolderGrant, inputs: &Value) -> Result<folders::Granted, Refusal> {
        let written = text(&grant.host, grant.span, inputs)?;
        let host = tidy(&self.base(grant, inputs).join(&written));
        let guest = tidy(&Path::new("/").join(grant.guest.as_ref().unwrap_or(&written))).to_string_lossy().into_owned();
        let roots = self.policies.iter().map(|policy| policy.root_for(&host, grant.write).map(Path::to_owned));
        let mut within = roots.collect::<Result<Vec<_>, _>>().map_err(|why| (grant.span, why))?;
        let mut writable = locked(&self.writable);
        within.extend(host.ancestors().skip(1).filter(|around| writable.contains(*around)).last().map(Path::to_owned));
        if grant.write {
            writable.insert(host.clone());
        }
        Ok(folders::Granted { folder: Folder { guest, host, write: grant.write }, within })
    }

    /// A path is relative to the file that names it; but one that the caller gave, to the caller's folder.
    fn base<'a>(&'a self, grant: &'a FolderGrant, inputs: &Value) -> &'a Path {
        fn holds(given: &Value, wanted: &Value) -> bool {
            let items = if let Value::List(items) = given { &items[..] } else { &[] };
            given == wanted
                || items.iter().chain(given.entries().iter().map(|(_, value)| value)).any(|inner| holds(inner, wanted))
        }
        let leading = grant.host.leading().and_then(|expr| expr.eval(&Variables(&[("inputs", inputs.clone())])).ok());
        let caller = self.caller.as_ref().filter(|caller| leading.is_some_and(|start| holds(&caller.gave, &start)));
        caller.map_or(&grant.base, |caller| Path::new(&caller.folder))
    }

    /// Finds the grants of the main workflow that these inputs make unusable.
    pub fn check(&self, plan: &Plan, inputs: &Value) -> Result<(), Diagnostics> {
        let (mut problems, mut seen) = (plan.warnings.emptied(), BTreeSet::new());
        let may_make_folders = plan.calls().any(|(_, call)| call.is_exec || call.is_native);
        // A step with an `if` may be meant not to run with such inputs.
        let calls = plan.calls().filter(|(step, _)| plan.workflow_of(*step).0 == 0 && plan[*step].condition.is_none());
        for (_, call) in calls {
            let spans = call
                .grants
                .folders
                .iter()
                .map(|grant| grant.span)
                .chain(call.grants.http.iter().chain(&call.grants.env).map(|(_, span)| *span));
            if !seen.insert(spans.collect::<Vec<_>>()) {
                continue;
            }
            let usable = |grant: &FolderGrant| {
                let granted = self.folder(grant, inputs)?;
                let host = &granted.folder.host;
                let may_appear = may_make_folders
                    || locked(&self.writable).iter().any(|made| made.starts_with(host) || host.starts_with(made));
                match host.metadata() {
                    Err(error) if error.kind() == std::io::ErrorKind::NotFound && may_appear => Ok(()),
                    Err(error) => Err((
                        grant.span,
                        format!("cannot open the folder {}: {}", host.display(), wfhost_plan::Disk::explain(error)),
                    )),
                    Ok(found) if !found.is_dir() => Err((
                        grant.span,
                        format!("{} is not a folder, and only folders can be granted", host.display()),
                    )),
                    Ok(_) => granted.open().map(drop).map_err(|why| (grant.span, why)),
                }
            };
            if let Err((span, why)) =
                self.granted(call, inputs).and_then(|_| call.grants.folders.iter().try_for_each(usable))
            {
                problems.error(span, why);
            }
        }
        if problems.is_empty() { Ok(()) } else { Err(problems.sorted()) }
    }
}

/// What each plugin of a plan is granted by any of its steps, in words.
pub fn describe_grants(plan: &Plan) -> Vec<(String, Vec<String>)> {
    let mut by_plugin: Vec<(String, BTreeSet<String>)> =
        plan.plugins.iter().map(|plugin| (plugin.name.to_string(), BTreeSet::new())).collect();
    for (_, call) in plan.calls() {
        let folders = call.grants.folders.iter().map(|FolderGrant { guest, host, write, .. }| {
            format!(
                "{} {}{}",
                if *write { "write" } else { "read" },
                host.written(),
                guest.iter().map(|guest| format!(" as {guest}")).collect::<String>()
            )
        });
        let http = call.grants.http.iter().map(|(origin, _)| format!("http {}", origin.written()));
        let env = call.grants.env.iter().map(|(name, _)| format!("env {}", name.written()));
        let secrets = call.secrets.iter().map(|&id| {
            let hosts: Vec<_> = plan[id].hosts.iter().map(Origin::to_string).collect();
            format!(
                "secret {} ({})",
                plan[id].name,
                if plan[id].reveal { "revealed".to_owned() } else { format!("only to {}", hosts.join(", ")) }
            )
        });
        let unconfined =
            (call.is_exec || call.is_native).then(|| format!("everything: {} runs outside the sandbox", call.uses));
        by_plugin[call.plugin.0].1.extend(folders.chain(http).chain(env).chain(secrets).chain(unconfined));
    }
    by_plugin.into_iter().map(|(name, grants)| (name, grants.into_iter().collect())).collect()
}
