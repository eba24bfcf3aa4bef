//! The running tally of a group, so that no event has to look at all of its steps.

use std::collections::BTreeSet;
use std::sync::Arc;

use wfhost_plan::{Group, Mode, Plan, Step};

use crate::run::{Flow, Node, Stage};
use crate::{Interrupt, NodeId, Run, Status, StepError};

/// Steps are known by their positions in the group.
#[derive(Default)]
pub(super) struct Board {
    pub phase: usize,
    /// The group's mode in its main phase, and a plain graph in the others.
    pub mode: Mode,
    unmet_needs: Vec<usize>,
    /// Each with whether it must wait for the others.
    pub ready: BTreeSet<(bool, usize)>,
    pub running: BTreeSet<usize>,
    /// In this phase.
    pub unended: usize,
    pub tally: Tally,
    pub race: Option<Race>,
    pub chosen: Option<usize>,
    /// How its running steps have been told to stop.
    pub told: Option<Interrupt>,
    pub must_fail_fast: bool,
    /// What the pending jump takes back, and how many of those are still running.
    pub jump: Option<(BTreeSet<usize>, usize)>,
    pub watchers: BTreeSet<NodeId>,
}

#[derive(Default)]
pub(super) struct Tally {
    pub first_failure: Option<(usize, Arc<StepError>)>,
    pub canceled: bool,
    pub any_ran: bool,
}

#[derive(Default)]
pub(super) struct Race {
    wanted: usize,
    /// Those that have succeeded or still may.
    hopefuls: usize,
    /// In the order that they succeeded.
    pub winners: Vec<NodeId>,
    pub tally: Tally,
}

impl Race {
    pub fn is_won(&self) -> bool {
        self.winners.len() >= self.wanted
    }

    pub fn is_over(&self) -> bool {
        self.is_won() || self.hopefuls < self.wanted
    }
}

impl Tally {
    pub fn count(
        &mut self,
        position: usize,
        status: Status,
        error: Option<&Arc<StepError>>,
        interrupt: Option<Interrupt>,
    ) {
        if let (Status::Failed, Some(error), true) =
            (status, error, self.first_failure.as_ref().is_none_or(|(first, _)| position < *first))
        {
            self.first_failure = Some((position, error.clone()));
        }
        self.canceled |= status == Status::Canceled && interrupt != Some(Interrupt::Dismiss);
        self.any_ran |= status != Status::Skipped;
    }
}

impl Board {
    pub fn new(plan: &Plan, group: &Group, flow: &Flow, run: &Run) -> Self {
        let steps = || group.members.iter().map(|&step| &plan[step]);
        let is_due = |phase: usize| phase == flow.phase || (phase > flow.phase && Some(phase) != group.defer_phase());
        let phase = steps().map(|step| step.links.phase).filter(|&phase| is_due(phase)).min().unwrap_or(flow.phase);
        let in_phase = |step: &Step, phase| step.links.phase == phase;
        let racers = steps().filter(|step| in_phase(step, group.main_phase)).count();
        let mut board = Self {
            phase,
            mode: if phase == group.main_phase { group.mode } else { Mode::Graph },
            unmet_needs: steps()
                .map(|step| {
                    step.links
                        .needs
                        .iter()
                        .filter(|&&need| in_phase(&plan[group.members[need]], step.links.phase))
                        .count()
                })
                .collect(),
            unended: steps().filter(|step| in_phase(step, phase)).count(),
            race: match group.mode {
                Mode::Race { winners } if phase >= group.main_phase && racers > 0 => {
                    Some(Race { wanted: winners, hopefuls: racers, ..Race::default() })
                }
                _ => None,
            },
            ..Self::default()
        };
        let member = |step: &Step| flow.members.get(&step.name).map(|&id| (id, &run[id]));
        for step in steps().filter(|step| {
            in_phase(step, phase) && step.links.needs.iter().all(|&need| !in_phase(&plan[group.members[need]], phase))
        }) {
            board.make_ready(step, member(step).map(|(_, node)| node));
        }
        let mut begun: Vec<_> = steps()
            .filter(|step| step.links.phase <= phase)
            .filter_map(|step| Some((step, member(step)?)))
            .filter(|(_, (_, node))| !node.dormant)
            .collect();
        begun.sort_by_key(|(_, (_, node))| node.order);
        for &(step, (id, node)) in &begun {
            if in_phase(step, phase) {
                board.began(step, node);
            }
            if node.has_ended() {
                board.ended(plan, group, flow, run, step, id);
            }
        }
        board
    }

    fn make_ready(&mut self, step: &Step, kept: Option<&Node>) {
        if kept.is_none_or(|node| node.dormant) {
            // A choice's default waits for the other arms. An `exit` kept from before a retry waits for what is retried.
            let is_last =
                (self.mode == Mode::Choice && step.condition.is_none()) || kept.is_some_and(|node| node.exit.is_some());
            self.ready.insert((is_last, step.links.position));
        }
    }

    pub fn began(&mut self, step: &Step, node: &Node) {
        let position = step.links.position;
        self.ready.remove(&(false, position));
        self.ready.remove(&(true, position));
        self.running.insert(position);
        let was_let_in = node.stage != Stage::New || node.attempts > 0 || node.status == Status::Failed;
        if self.mode == Mode::Choice && was_let_in {
            self.chosen = Some(position);
        }
    }

    pub fn ended(&mut self, plan: &Plan, group: &Group, flow: &Flow, run: &Run, step: &Step, id: NodeId) {
        let (position, node) = (step.links.position, &run[id]);
        match &mut self.race {
            Some(race) if step.links.phase == group.main_phase => {
                race.tally.count(position, node.status, node.error.as_ref(), node.interrupt);
                if node.status != Status::Succeeded {
                    race.hopefuls -= 1;
                } else if !race.is_won() {
                    race.winners.push(id);
                }
            }
            _ => {
                self.tally.count(position, node.status, node.error.as_ref(), node.interrupt);
                let failure = node
                    .error
                    .as_ref()
                    .filter(|_| node.status == Status::Failed && Some(step.links.phase) != group.defer_phase());
                self.must_fail_fast |=
                    failure.zip(group.fail_fast.as_ref()).is_some_and(|(error, kinds)| kinds.matches(&error.kind));
            }
        }
        if !self.running.remove(&position) {
            return;
        }
        self.unended -= 1;
        if let Some((_, running)) = self.jump.as_mut().filter(|(taken_back, _)| taken_back.contains(&position)) {
            *running -= 1;
        }
        for &dependent in &step.links.dependents {
            self.unmet_needs[dependent] -= 1;
            if self.unmet_needs[dependent] == 0 {
                let dependent = &plan[group.members[dependent]];
                self.make_ready(dependent, flow.members.get(&dependent.name).map(|&kept| &run[kept]));
            }
        }
    }
}
