//! Problems in a manifest, with their places.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde::Serialize;

use crate::text::escape_controls;

/// One manifest file.
#[derive(Debug)]
pub struct Source {
    /// Absolute and free of links: what the paths inside it are relative to.
    pub path: PathBuf,
    /// The path as the user knows it.
    pub shown: PathBuf,
    pub text: String,
}

/// A range of bytes in one of a plan's sources.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub(crate) file: u32,
    pub(crate) start: u32,
    pub(crate) end: u32,
}

impl Span {
    pub(crate) fn with(self, range: Range<usize>) -> Self {
        Self { file: self.file, start: range.start as u32, end: range.end as u32 }
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Diagnostic {
    pub severity: Severity,
    pub span: Option<Span>,
    pub message: String,
    pub hint: Option<String>,
}

impl Diagnostic {
    pub fn hint(&mut self, hint: impl Into<String>) {
        self.hint = Some(hint.into());
    }
}

/// A diagnostic with its place worked out, for programs to read.
#[derive(Debug, Serialize)]
pub struct Located<'a> {
    pub severity: Severity,
    pub message: &'a str,
    pub hint: Option<&'a str>,
    pub file: Option<String>,
    pub line: Option<usize>,
    pub column: Option<usize>,
}

/// Everything found in a manifest and the files that it names.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    pub(crate) sources: Vec<Arc<Source>>,
    pub(crate) found: Vec<Diagnostic>,
}

/// More would bury the first ones, which are often the cause of the rest.
const MOST_SHOWN: usize = 100;

impl Diagnostics {
    pub(crate) fn add(&mut self, severity: Severity, span: Option<Span>, message: String) -> &mut Diagnostic {
        self.found.push_mut(Diagnostic { severity, span, message, hint: None })
    }

    pub fn error(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.add(Severity::Error, Some(span), message.into())
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.add(Severity::Warning, Some(span), message.into())
    }

    /// For further problems in the same files.
    pub fn emptied(&self) -> Self {
        Self { sources: self.sources.clone(), found: Vec::new() }
    }

    /// Errors first, each in its file's order and only once.
    pub fn sorted(mut self) -> Self {
        self.found.sort();
        self.found.dedup();
        self
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.found.iter().filter(|found| found.severity == severity).count()
    }

    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    pub fn located(&self) -> impl Iterator<Item = Located<'_>> {
        self.found.iter().take(MOST_SHOWN).map(|found| {
            let source = found.span.map(|span| (&self.sources[span.file as usize], span.start as usize));
            let before = source.map(|(source, start)| &source.text[..source.text.floor_char_boundary(start)]);
            Located {
                severity: found.severity,
                message: &found.message,
                hint: found.hint.as_deref(),
                file: source.map(|(source, _)| source.shown.display().to_string()),
                line: before.map(|text| text.matches('\n').count() + 1),
                column: before.map(|text| text.chars().rev().take_while(|&c| c != '\n').count() + 1),
            }
        })
    }

    /// As rustc would print them, with or without terminal colours.
    pub fn render(&self, colour: bool) -> String {
        let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
        let mut parts: Vec<_> =
            self.found.iter().take(MOST_SHOWN).map(|one| renderer.render(&[self.group(one)])).collect();
        if self.found.len() > MOST_SHOWN {
            parts.push(format!("… and {} more", self.found.len() - MOST_SHOWN));
        }
        parts.join("\n\n")
    }

    fn group<'a>(&'a self, found: &'a Diagnostic) -> Group<'a> {
        let level = if found.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let mut group = Group::with_title(level.primary_title(escape_controls(&found.message)));
        if let Some(span) = found.span {
            let Source { text, shown, .. } = &*self.sources[span.file as usize];
            let start = text.floor_char_boundary(span.start as usize);
            let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
            let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
            let end = text.floor_char_boundary((span.end as usize).clamp(start, line_end));
            let snippet = Snippet::source(&text[line_start..line_end])
                .line_start(text[..line_start].matches('\n').count() + 1)
                .path(escape_controls(&shown.to_string_lossy()).into_owned())
                .annotation(AnnotationKind::Primary.span(start - line_start..end - line_start));
            group = group.element(snippet);
        }
        group.elements(found.hint.iter().map(|hint| Level::HELP.message(escape_controls(hint))))
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Diagnostics {}
