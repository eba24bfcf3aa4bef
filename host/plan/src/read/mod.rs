//! Reads a manifest, with the files that it names, into a plan.

mod action;
mod call;
mod document;
mod expressions;
mod fields;
mod group;
mod keys;
mod modifiers;
mod names;
mod schema;
mod step;
mod tests;
mod triggers;
mod workflow;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use document::Item;
pub use schema::json_schema;

use crate::check::{self, Notes};
use crate::{Bundle, Diagnostics, Files, Name, Plan, PluginId, Severity, Signature, Source, Span, Value, WorkflowId};

/// A plan that may have faults, and whose plugins have not been looked at yet.
pub struct Draft {
    plan: Plan,
    notes: Notes,
    problems: Diagnostics,
    pub bundle: Bundle,
}

impl Draft {
    /// The plan as far as it could be read, for further checks to look at and add to. It is never to be run.
    pub fn for_checks(&mut self) -> (&Plan, &mut Diagnostics) {
        (&self.plan, &mut self.problems)
    }

    /// Holds each call against what its plugin offers. A plugin that `signatures` does not know is passed over.
    pub fn check_wiring<'a>(&mut self, signatures: impl Fn(PluginId) -> Option<&'a [Signature]>) {
        check::wiring::check(&self.plan, &self.notes, &signatures, &mut self.problems);
    }

    pub fn finish(mut self) -> Result<Plan, Diagnostics> {
        self.problems = self.problems.sorted();
        if self.problems.count(Severity::Error) > 0 {
            return Err(self.problems);
        }
        discard(self.notes, &self.plan);
        Ok(Plan { warnings: self.problems, ..self.plan })
    }
}

/// Freeing what a large manifest was read into takes a good part of the time that reading it did, so no one waits for it.
fn discard(leftovers: impl Send + 'static, plan: &Plan) {
    if plan.steps.len() > 5000 {
        let _ = std::thread::Builder::new().spawn(move || drop(leftovers));
    }
}

/// Enough for the deepest tree that an expression of the greatest length can make.
const STACK_BYTES: usize = 256 << 20;

/// `natives` are the plugins that the embedding program provides, which like `std` need no declaration.
pub fn load(path: &Path, files: &dyn Files, natives: &[Name]) -> Draft {
    read(path, files, natives, check::run)
}

/// Reads again what has been loaded and checked before.
pub fn reload(bundle: &Bundle, natives: &[Name]) -> Result<Plan, Diagnostics> {
    reload_from(&bundle.main, bundle, natives)
}

pub fn reload_from(path: &Path, files: &dyn Files, natives: &[Name]) -> Result<Plan, Diagnostics> {
    read(path, files, natives, |_, _, _| {}).finish()
}

fn read(path: &Path, files: &dyn Files, natives: &[Name], check: fn(&mut Plan, &Notes, &mut Diagnostics)) -> Draft {
    let read = || {
        let mut reader = Reader::new(files, natives);
        reader.bundle.main = path.to_owned();
        reader.read_all(path);
        let Reader { mut plan, notes, mut problems, bundle, documents, queue, parsed, .. } = reader;
        discard((documents, queue, parsed), &plan);
        check(&mut plan, &notes, &mut problems);
        Draft { plan, notes, problems, bundle }
    };
    std::thread::scope(|scope| match std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, read) {
        Ok(reading) => reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(_) => read(),
    })
}

/// Reads a TOML file of plain values, such as inputs.
pub fn parse_toml_value(shown: &Path, text: String) -> Result<Value, Diagnostics> {
    let source = Arc::new(Source { path: shown.to_owned(), shown: shown.to_owned(), text });
    let mut problems = Diagnostics { sources: vec![source.clone()], found: Vec::new() };
    let document = document::parse(&source.text, Span::default(), &mut problems);
    document.filter(|_| problems.is_empty()).map(|document| document.value()).ok_or(problems)
}

struct Reader<'f> {
    files: &'f dyn Files,
    natives: &'f [Name],
    plan: Plan,
    notes: Notes,
    problems: Diagnostics,
    bundle: Bundle,
    documents: BTreeMap<PathBuf, Option<Arc<Item>>>,
    /// The file of each workflow, read or still to be read.
    queue: Vec<Arc<Item>>,
    /// Generated manifests say the same thing many times.
    parsed: HashMap<Arc<str>, expressions::Parsed>,
    step_count: usize,
    here: names::Surroundings,
}

impl<'f> Reader<'f> {
    fn new(files: &'f dyn Files, natives: &'f [Name]) -> Self {
        Self {
            files,
            natives,
            plan: Plan::default(),
            notes: Notes::default(),
            problems: Diagnostics::default(),
            bundle: Bundle::default(),
            documents: BTreeMap::new(),
            queue: Vec::new(),
            parsed: HashMap::new(),
            step_count: 0,
            here: names::Surroundings::default(),
        }
    }

    fn read_all(&mut self, path: &Path) {
        let main = self.open(path, path.to_owned(), None);
        self.queue.extend(main);
        while let Some(document) = self.queue.get(self.plan.workflows.len()).cloned() {
            let workflow = self.workflow(&document);
            self.plan.workflows.push(workflow);
        }
        if let Some(main) = self.queue.first().cloned() {
            self.plan.tests = self.tests(&main);
        }
    }

    fn source(&self, span: Span) -> &Source {
        &self.problems.sources[span.file as usize]
    }

    /// The real and the shown form of a path written at `span`.
    fn beside(&self, span: Span, relative: &str) -> (PathBuf, PathBuf) {
        let Source { path, shown, .. } = self.source(span);
        let join = |file: &Path| file.parent().unwrap_or(file).join(relative);
        (join(path), join(shown))
    }

    /// Opens the file that `item` names.
    fn open_named(&mut self, item: &Item) -> Option<Arc<Item>> {
        let relative = self.string(item)?;
        let (path, shown) = self.beside(item.span, relative);
        self.open(&path, shown, Some(item.span))
    }

    fn open(&mut self, asked: &Path, shown: PathBuf, named_at: Option<Span>) -> Option<Arc<Item>> {
        if let Some(real) = self.bundle.paths.get(asked) {
            return self.documents[real].clone();
        }
        let refuse = |why| {
            self.problems.add(Severity::Error, named_at, format!("cannot read {}: {why}", shown.display()));
        };
        let (path, text) = self.files.read(asked).map_err(refuse).ok()?;
        self.bundle.paths.insert(asked.to_owned(), path.clone());
        if !self.documents.contains_key(&path) {
            self.bundle.texts.insert(path.clone(), text.clone());
            let file = Span { file: self.problems.sources.len() as u32, start: 0, end: 0 };
            let source = Arc::new(Source { path: path.clone(), shown, text });
            self.problems.sources.push(source.clone());
            self.documents.insert(path.clone(), document::parse(&source.text, file, &mut self.problems).map(Arc::new));
        }
        self.documents[&path].clone()
    }

    /// The workflow in the file that `item` names, which is read once its turn comes.
    fn child(&mut self, item: &Item) -> Option<WorkflowId> {
        let document = self.open_named(item)?;
        let known = self.queue.iter().position(|known| Arc::ptr_eq(known, &document));
        Some(WorkflowId(known.unwrap_or_else(|| {
            self.queue.push(document);
            self.queue.len() - 1
        })))
    }
}
