//! Draws a plan, as Graphviz DOT or as Mermaid.

use std::fmt::Write;

use crate::text::escape_controls;
use crate::{Action, Body, Exit, Group, Kinds, Mode, Plan, Step, StepId, When};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Dot,
    Mermaid,
}

pub fn draw(plan: &Plan, format: Format) -> String {
    let mut drawing = Drawing { plan, format, text: String::new(), depth: 1 };
    let main = plan.main();
    let title = drawing.quoted(&[main.name.to_string()].into_iter().chain(mode(&main.group)).collect::<Vec<_>>());
    if format == Format::Dot {
        drawing.text =
            format!("digraph {{\n  label={title}; labelloc=t; compound=true;\n  node [shape=box, style=rounded];\n");
    } else {
        drawing.text = "flowchart TD\n".to_owned();
    }
    drawing.group(&main.group);
    drawing.text + if format == Format::Dot { "}\n" } else { "" }
}

struct Drawing<'p> {
    plan: &'p Plan,
    format: Format,
    text: String,
    depth: usize,
}

/// Something that an edge can end at. Ids are numbered, so that no name of a user's is ever syntax.
struct End {
    id: String,
    is_box: bool,
}

impl Drawing<'_> {
    fn line(&mut self, line: &str) {
        let _ = writeln!(self.text, "{}{line}", "  ".repeat(self.depth));
    }

    fn group(&mut self, group: &Group) {
        let plan = self.plan;
        let in_phase = |phase| group.members.iter().copied().filter(move |&step| plan[step].links.phase == phase);
        let phases: Vec<_> = (0..group.phases.len()).filter(|&phase| in_phase(phase).next().is_some()).collect();
        let phase_box = |phase| End { id: format!("p{phase}"), is_box: true };
        for &phase in &phases {
            let draw_steps = |drawing: &mut Self| in_phase(phase).for_each(|step| drawing.step(step));
            if phases.len() > 1 {
                self.boxed(&phase_box(phase).id, &[format!("phase {}", group.phases[phase])], draw_steps)
            } else {
                draw_steps(self)
            }
        }
        for pair in phases.windows(2) {
            self.edge(&phase_box(pair[0]), &phase_box(pair[1]), "", false);
        }
        for &id in &group.members {
            let (step, here) = (&plan[id], self.end(id));
            let when = if step.when == When::Succeeded || (group.mode, step.when) == (Mode::Sequence, When::NoneFailed)
            {
                ""
            } else {
                step.when.name()
            };
            step.links.needs.iter().for_each(|&need| self.edge(&self.end(group.members[need]), &here, when, false));
            step.links
                .producers
                .iter()
                .for_each(|&from| self.edge(&self.end(group.members[from]), &here, "stream", true));
            if let Some(back) = &step.back {
                let label = back
                    .condition
                    .as_ref()
                    .map_or("back".to_owned(), |condition| format!("back if {}", condition.source));
                self.edge(&here, &self.end(group.members[back.to]), &label, true);
            }
        }
    }

    fn end(&self, step: StepId) -> End {
        End { id: format!("s{}", step.0), is_box: matches!(self.plan[step].action, Action::Group(_)) }
    }

    fn step(&mut self, id: StepId) {
        let step = &self.plan[id];
        self.shape(id, step.name.to_string());
        let catches = step.catch.iter().map(|(kinds, catch)| match kinds {
            Kinds::Any => (*catch, "catch".to_owned()),
            Kinds::Only(kinds) => (*catch, format!("catch {}", kinds.join(", "))),
        });
        for (handler, title) in catches.chain(step.undo.iter().map(|undo| (undo.step, "undo".to_owned()))) {
            self.shape(handler, title);
            self.edge(&self.end(id), &self.end(handler), "", true);
        }
    }

    fn shape(&mut self, id: StepId, title: String) {
        let (step, name) = (&self.plan[id], self.end(id).id);
        let lines: Vec<_> = [title].into_iter().chain(describe(self.plan, step)).collect();
        match (&step.action, self.format) {
            (Action::Group(group), _) => self.boxed(&name, &lines, |drawing| drawing.group(group)),
            (_, Format::Dot) => self.line(&format!("{name} [label={}];", self.quoted(&lines))),
            (_, Format::Mermaid) => self.line(&format!("{name}({})", self.quoted(&lines))),
        }
    }

    fn boxed(&mut self, id: &str, lines: &[String], inside: impl FnOnce(&mut Self)) {
        let label = self.quoted(lines);
        self.line(&match self.format {
            // An edge cannot end at a cluster, only at a node inside it.
            Format::Dot => format!("subgraph cluster_{id} {{ label={label}; {id} [shape=point, style=invis];"),
            Format::Mermaid => format!("subgraph {id} [{label}]"),
        });
        self.depth += 1;
        inside(self);
        self.depth -= 1;
        self.line(if self.format == Format::Dot { "}" } else { "end" });
    }

    fn edge(&mut self, from: &End, to: &End, label: &str, dashed: bool) {
        let label = (!label.is_empty()).then(|| self.quoted(&[label.to_owned()]));
        if self.format == Format::Mermaid {
            let label = label.map(|label| format!("|{label}|")).unwrap_or_default();
            return self.line(&format!("{} {}{label} {}", from.id, if dashed { "-.->" } else { "-->" }, to.id));
        }
        let clip = |key, end: &End| (end.is_box && from.id != to.id).then(|| format!("{key}=cluster_{}", end.id));
        let style = [
            label.map(|label| format!("label={label}")),
            dashed.then(|| "style=dashed".to_owned()),
            clip("ltail", from),
            clip("lhead", to),
        ];
        let style: Vec<_> = style.into_iter().flatten().collect();
        self.line(&format!("{} -> {} [{}];", from.id, to.id, style.join(", ")));
    }

    fn quoted(&self, lines: &[String]) -> String {
        let escape = |line: &String| {
            let line = escape_controls(line).split_whitespace().collect::<Vec<_>>().join(" ");
            let cut = line.floor_char_boundary(80);
            let chars = line[..cut].chars().chain((cut < line.len()).then_some('…'));
            let escaped = chars.map(|c| match (self.format, c) {
                (Format::Dot, '"' | '\\') => format!("\\{c}"),
                (Format::Dot, '&') => "&amp;".to_owned(),
                (Format::Mermaid, _) if c.is_ascii_punctuation() && !"-./,'=!?".contains(c) => {
                    format!("#{};", c as u32)
                }
                _ => c.to_string(),
            });
            escaped.collect::<String>()
        };
        let lines: Vec<_> = lines.iter().map(escape).collect();
        format!("\"{}\"", lines.join(if self.format == Format::Dot { "\\n" } else { "<br>" }))
    }
}

fn mode(group: &Group) -> Option<String> {
    match group.mode {
        Mode::Graph => None,
        Mode::Sequence => Some("sequence".to_owned()),
        Mode::Choice => Some("choice".to_owned()),
        Mode::Race { winners: 1 } => Some("race".to_owned()),
        Mode::Race { winners } => Some(format!("race for {winners}")),
    }
}

/// What a step does, in a few short lines.
pub fn describe(plan: &Plan, step: &Step) -> Vec<String> {
    let mut lines = Vec::from_iter(match &step.action {
        Action::Nothing => None,
        Action::Call(call) => Some(call.uses.to_string()),
        Action::Group(group) => mode(group),
        Action::Workflow { workflow, detach } => {
            Some(format!("{} {}", if *detach { "detach" } else { "workflow" }, plan[*workflow].name))
        }
        Action::Sleep(length) => Some(format!("sleep {}", length.written())),
        Action::SleepUntil(end) => Some(format!("sleep until {}", end.written())),
        Action::Signal(wait) => Some(format!("wait for {}", wait.name.written())),
        Action::Watch(condition) => Some(format!("wait until {}", condition.source)),
        Action::Pause(reason) => Some(format!("pause: {reason}")),
    });
    lines.extend(step.condition.iter().map(|condition| format!("if {}", condition.source)));
    match &step.body {
        Body::Once => {}
        Body::Each(each) => lines.extend(each.items.iter().map(|items| format!("each {}", items.written()))),
        Body::Repeat(repeat) => {
            lines.extend(repeat.times.iter().map(|times| format!("repeat {} times", times.written())));
            lines.extend(repeat.r#while.iter().map(|condition| format!("repeat while {}", condition.source)));
            lines.extend(repeat.until.iter().map(|condition| format!("repeat until {}", condition.source)));
        }
    }
    lines.extend(step.exit.map(|exit| match exit {
        Exit::Group => "exit group".to_owned(),
        Exit::Loop => "exit loop".to_owned(),
        Exit::Workflow => "exit workflow".to_owned(),
    }));
    lines
}
