//! A checked workflow, as the engine and the runtime read it.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Index;
use std::path::PathBuf;
use std::time::Duration;

use crate::{Diagnostics, Expr, Fuel, Input, Name, Rate, Size, Span, Template};

/// A manifest with its includes and children. Nothing in it changes once it is checked.
#[derive(Debug, Default)]
pub struct Plan {
    pub workflows: Vec<Workflow>,
    pub steps: Vec<Step>,
    pub plugins: Vec<Plugin>,
    pub secrets: Vec<Secret>,
    pub tests: Vec<crate::Test>,
    /// The main workflow's inputs that end up in a grant, and [`Plan::RUN_ID`] if the run's id does. Only a plan that was
    /// checked knows them.
    pub grant_sources: BTreeSet<Name>,
    pub warnings: Diagnostics,
}

macro_rules! ids {
    ($($id:ident => $field:ident: $item:ty),*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $id(pub usize);

        impl Index<$id> for Plan {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$field[id.0]
            }
        }
    )*};
}
ids!(WorkflowId => workflows: Workflow, StepId => steps: Step, PluginId => plugins: Plugin, SecretId => secrets: Secret);

impl Plan {
    pub const RUN_ID: &str = "run.id";

    /// The workflow of the file that was loaded.
    pub fn main(&self) -> &Workflow {
        &self.workflows[0]
    }

    /// The steps that `step` runs inside itself: its own group, or its child workflow's top level.
    pub fn group_of<'a>(&'a self, step: &'a Step) -> Option<&'a Group> {
        match &step.action {
            Action::Group(group) => Some(group),
            Action::Workflow { workflow, detach: false } => Some(&self[*workflow].group),
            _ => None,
        }
    }

    /// Checks that there is a step at a path such as `deploy.regions[2].upload`, or with `handlers` a `catch` or an `undo`.
    pub fn check_path(&self, path: &str, handlers: bool) -> Result<(), String> {
        let mut steps = vec![&self[self.main().entry]];
        for name in path.split('.').map(|part| part.split('[').next().unwrap_or_default()) {
            let groups = || steps.iter().filter_map(|step| self.group_of(step));
            let mut found: Vec<_> =
                groups().filter_map(|group| Some(group.members[*group.positions.get(name)?])).collect();
            for step in steps.iter().filter(|_| handlers) {
                found.extend(step.catch.iter().filter(|_| name == "catch").map(|(_, catch)| *catch));
                found.extend(step.undo.iter().filter(|_| name == "undo").map(|undo| undo.step));
            }
            if found.is_empty() {
                let hint =
                    crate::text::suggest(name, groups().flat_map(|group| group.positions.keys()).map(|name| &**name));
                return Err(format!("there is no step `{path}`; {hint}"));
            }
            steps = found.into_iter().map(|step| &self[step]).collect();
        }
        Ok(())
    }

    /// The workflow that a step is written in.
    pub fn workflow_of(&self, step: StepId) -> WorkflowId {
        WorkflowId(self.workflows.partition_point(|workflow| workflow.entry <= step).saturating_sub(1))
    }

    pub fn calls(&self) -> impl Iterator<Item = (StepId, &Call)> {
        self.steps.iter().enumerate().filter_map(|(at, step)| Some((StepId(at), step.call()?)))
    }
}

#[derive(Debug, Default)]
pub struct Workflow {
    pub name: Name,
    pub description: Option<String>,
    pub path: PathBuf,
    pub inputs: Vec<Input>,
    pub triggers: Vec<crate::Trigger>,
    /// For each plugin that it declares, a call with no step's settings and no activity, and its timeout.
    pub plain_calls: Vec<(Call, Duration)>,
    pub state: Option<Template>,
    pub outputs: Option<Template>,
    pub timeout: Option<Duration>,
    pub concurrency: Option<u32>,
    pub group: Group,
    /// A step that runs this workflow: what a run of it is made of.
    pub entry: StepId,
}

#[derive(Debug, Default)]
pub struct Group {
    pub mode: Mode,
    /// In the order written. `needs` and the like are positions in this list.
    pub members: Vec<StepId>,
    pub positions: BTreeMap<Name, usize>,
    /// Only a workflow's top level has more than one.
    pub phases: Vec<Name>,
    /// The phase that a `choice` or a `race` is held in.
    pub main_phase: usize,
    pub fail_fast: Option<Kinds>,
}

impl Group {
    pub fn defer_phase(&self) -> Option<usize> {
        self.phases.iter().position(|phase| &**phase == "defer")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Graph,
    Sequence,
    Choice,
    Race {
        winners: usize,
    },
}

/// The error kinds that a rule applies to.
#[derive(Clone, Debug, PartialEq)]
pub enum Kinds {
    Any,
    Only(Vec<Name>),
}

impl Kinds {
    pub fn matches(&self, kind: &str) -> bool {
        match self {
            Self::Any => true,
            Self::Only(kinds) => kinds.iter().any(|known| &**known == kind),
        }
    }
}

/// A step of a group. A `catch` entry and an `undo` are steps too, which belong to no group.
#[derive(Debug, Default)]
pub struct Step {
    pub name: Name,
    pub span: Span,
    pub links: Links,
    pub when: When,
    pub condition: Option<Expr>,
    pub action: Action,
    pub with: Option<Template>,
    pub output: Option<Template>,
    pub set: Option<Template>,
    pub body: Body,
    /// The most activities that may run at once anywhere inside it.
    pub concurrency: Option<u32>,
    pub back: Option<Back>,
    pub exit: Option<Exit>,
    pub retry: Vec<Retry>,
    pub timeout: Option<Duration>,
    pub total_timeout: Option<Duration>,
    pub catch: Vec<(Kinds, StepId)>,
    pub undo: Option<Undo>,
}

impl Step {
    pub fn call(&self) -> Option<&Call> {
        if let Action::Call(call) = &self.action { Some(call) } else { None }
    }
}

/// A step's place in its group.
#[derive(Clone, Debug, Default)]
pub struct Links {
    pub position: usize,
    pub phase: usize,
    pub needs: Vec<usize>,
    /// The steps of the same phase that need this one.
    pub dependents: Vec<usize>,
    pub producers: Vec<usize>,
    pub consumers: Vec<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum When {
    #[default]
    Succeeded,
    NoneFailed,
    AnySucceeded,
    AnyFailed,
    Always,
    Canceled,
}

impl When {
    pub const NAMES: [(&str, When); 6] = [
        ("succeeded", Self::Succeeded),
        ("none-failed", Self::NoneFailed),
        ("any-succeeded", Self::AnySucceeded),
        ("any-failed", Self::AnyFailed),
        ("always", Self::Always),
        ("canceled", Self::Canceled),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

#[derive(Debug, Default)]
pub enum Action {
    #[default]
    Nothing,
    Call(Box<Call>),
    Group(Box<Group>),
    Workflow {
        workflow: WorkflowId,
        detach: bool,
    },
    Sleep(Template),
    SleepUntil(Template),
    Signal(Box<SignalWait>),
    Watch(Expr),
    Pause(String),
}

#[derive(Debug)]
pub struct SignalWait {
    pub name: Template,
    pub accept: Option<Expr>,
    pub reply: Option<Template>,
}

/// A `uses` step, with what it takes from its groups, its plugin and the defaults filled in.
#[derive(Clone, Debug)]
pub struct Call {
    /// As written: `plugin/activity`.
    pub uses: Name,
    pub span: Span,
    pub plugin: PluginId,
    /// Empty for a WASI command.
    pub activity: Name,
    pub fuel: Fuel,
    pub memory: Size,
    pub access: StateAccess,
    pub grants: Grants,
    pub secrets: Vec<SecretId>,
    pub cache: Option<Cache>,
    /// It is `std/exec`, which runs outside the sandbox.
    pub is_exec: bool,
    pub is_native: bool,
}

impl Call {
    /// Whether it can change anything outside the run.
    pub fn has_effects(&self) -> bool {
        self.is_exec
            || self.is_native
            || !self.grants.http.is_empty()
            || self.grants.folders.iter().any(|folder| folder.write)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cache {
    Forever,
    For(Duration),
}

/// The state keys that a plugin may touch. `None` is all of them.
#[derive(Clone, Debug, Default)]
pub struct StateAccess {
    pub read: Option<Vec<Name>>,
    pub write: Option<Vec<Name>>,
}

impl StateAccess {
    pub fn may_read(&self, key: &str) -> bool {
        self.read.as_ref().is_none_or(|keys| keys.iter().any(|known| &**known == key))
    }

    pub fn may_write(&self, key: &str) -> bool {
        self.write.as_ref().is_none_or(|keys| keys.iter().any(|known| &**known == key))
    }
}

/// What `allow` grants. Its templates read only `inputs`.
#[derive(Clone, Debug, Default)]
pub struct Grants {
    pub folders: Vec<FolderGrant>,
    pub http: Vec<(Template, Span)>,
    pub env: Vec<(Template, Span)>,
}

impl Grants {
    /// Whether any is made from inputs.
    pub fn are_computed(&self) -> bool {
        let others = self.http.iter().chain(&self.env).map(|(grant, _)| grant);
        self.folders.iter().map(|folder| &folder.host).chain(others).any(|grant| grant.literal().is_none())
    }
}

#[derive(Clone, Debug)]
pub struct FolderGrant {
    /// Without one, the guest sees the folder under the path that was written.
    pub guest: Option<String>,
    pub host: Template,
    /// The folder of the file that grants it.
    pub base: PathBuf,
    pub write: bool,
    pub span: Span,
}

#[derive(Debug, Default)]
pub enum Body {
    #[default]
    Once,
    Each(Box<Each>),
    Repeat(Box<Repeat>),
}

#[derive(Debug)]
pub struct Each {
    /// `None` for a `stream`, whose items come from the step's producers.
    pub items: Option<Template>,
    pub variable: Name,
    pub fail_fast: Option<Kinds>,
}

#[derive(Debug)]
pub struct Repeat {
    pub times: Option<Template>,
    pub r#while: Option<Expr>,
    pub until: Option<Expr>,
    pub max: u64,
    pub delay: Duration,
}

#[derive(Debug)]
pub struct Back {
    pub to: usize,
    pub condition: Option<Expr>,
    pub max: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exit {
    Group,
    Loop,
    Workflow,
}

#[derive(Clone, Debug)]
pub struct Retry {
    /// `None` is unlimited.
    pub attempts: Option<u32>,
    pub delay: Duration,
    pub factor: f64,
    pub max_delay: Duration,
    pub jitter: bool,
    pub on: Option<Kinds>,
    pub unless: Option<Expr>,
}

#[derive(Debug)]
pub struct Undo {
    pub step: StepId,
    /// The steps that it reads. They are noted when the work is done, since a jump may replace them before the rollback.
    pub reads: Vec<Name>,
}

#[derive(Debug)]
pub struct Plugin {
    pub name: Name,
    pub span: Span,
    pub source: PluginSource,
    pub sha256: Option<(String, Span)>,
    pub guards: Guards,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PluginSource {
    Std,
    /// Functions of the program that embeds wfhost.
    Native(Name),
    File {
        path: PathBuf,
        shown: PathBuf,
    },
    Oci(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Guards {
    pub concurrency: Option<u32>,
    pub queue: Option<u32>,
    pub rate: Option<Rate>,
    pub breaker: Option<Breaker>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Breaker {
    pub failures: u32,
    pub cooldown: Duration,
}

#[derive(Debug)]
pub struct Secret {
    pub name: Name,
    pub span: Span,
    pub source: SecretSource,
    pub hosts: Vec<crate::Origin>,
    pub reveal: bool,
}

#[derive(Debug)]
pub enum SecretSource {
    Env(String),
    File(PathBuf),
}
