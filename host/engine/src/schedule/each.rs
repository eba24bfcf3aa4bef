//! `each`: opens items only as fast as they can start, and gathers their results.

use std::collections::BTreeSet;
use std::sync::Arc;

use wfhost_plan::{Body, Each, Size, Template, Value, limits};

use super::Turn;
use super::board::Tally;
use crate::run::Items;
use crate::{Ending, Event, Halt, Interrupt, NodeId, Output, Role, Status, StepError, kind};

#[derive(Default)]
pub(super) struct Feeder {
    /// No item before this one is left to open.
    next: usize,
    pub running: BTreeSet<usize>,
    tally: Tally,
    must_fail_fast: bool,
    told: Option<Interrupt>,
    /// The nodes under it that wait for a slot. While there are any, another item would only wait too.
    pub backlog: usize,
}

impl Turn<'_> {
    pub(super) fn expand(&mut self, id: NodeId, each: &Each) {
        match each.items.as_ref().map_or(Ok(Arc::default()), |items| self.list_items(id, items)) {
            Ok(items) => self.record(Event::Expanded { node: id, items }),
            Err(error) => self.end_failed(id, 0, error, 0),
        }
    }

    pub(super) fn list_items(&self, id: NodeId, items: &Template) -> Result<Arc<[Value]>, StepError> {
        let value = items.eval_within(&self.at(id, &[]), limits::VALUE_BYTES)?;
        let too_big = |problem| StepError::new(kind::LIMIT, format!("the list for `each` {problem}"));
        value.measure(limits::COLLECTION_BYTES, limits::VALUE_DEPTH).map_err(|problem| too_big(problem.to_string()))?;
        let items = match value {
            Value::List(items) => items,
            Value::Map(map) => map
                .entries()
                .iter()
                .map(|(key, value)| Value::map([("key", Value::Text(key.clone())), ("value", value.clone())]))
                .collect(),
            other => {
                return Err(StepError::new(
                    kind::EXPRESSION,
                    format!("`each` needs a list or a map, but `{}` gives {}", items.written(), other.kind()),
                ));
            }
        };
        if items.len() > limits::ITEMS {
            Err(too_big(format!("has more items than the limit of {}", limits::ITEMS)))
        } else {
            Ok(items)
        }
    }

    pub(super) fn items(&self, id: NodeId) -> &Items {
        self.run[id].items().expect("only an `each` that has begun has items")
    }

    pub(super) fn feeder(&mut self, id: NodeId) -> &mut Feeder {
        if self.live(id).feeder.is_none() {
            self.live(id).feeder = Some(Box::default());
            for (index, item) in self.items(id).nodes.clone() {
                let node = &self.run[item];
                if node.has_ended() {
                    self.count_item(id, index, node.status, node.error.clone(), node.interrupt);
                } else if !node.dormant {
                    self.item_appeared(id, index);
                }
            }
        }
        self.live(id).feeder.get_or_insert_default()
    }

    pub(super) fn item_appeared(&mut self, id: NodeId, index: usize) {
        self.feeder(id).running.insert(index);
    }

    pub(super) fn item_ended(&mut self, id: NodeId, index: usize, ending: &Ending) {
        self.feeder(id).running.remove(&index);
        self.count_item(
            id,
            index,
            ending.status,
            ending.error.clone(),
            self.run.node(ending.node).and_then(|item| item.interrupt),
        );
        self.wake(id);
    }

    fn count_item(
        &mut self,
        id: NodeId,
        index: usize,
        status: Status,
        error: Option<Arc<StepError>>,
        interrupt: Option<Interrupt>,
    ) {
        let fail_fast = if let Body::Each(each) = &self.step(id).body { each.fail_fast.as_ref() } else { None };
        let feeder = self.feeder(id);
        feeder.must_fail_fast |= status == Status::Failed
            && error.as_ref().zip(fail_fast).is_some_and(|(error, kinds)| kinds.matches(&error.kind));
        feeder.tally.count(index, status, error.as_ref(), interrupt);
    }

    pub(super) fn advance_each(&mut self, id: NodeId) {
        if self.is_outdated(id) {
            return;
        }
        if let Some(why) = self.reason_to_halt(id) {
            return self.record(Event::Halted { node: id, why });
        }
        let node = &self.run[id];
        let closing = node.interrupt.max(node.halt.as_ref().map(Halt::interrupt));
        match closing {
            Some(how) if self.feeder(id).told.replace(how) != Some(how) => {
                for index in self.feeder(id).running.clone() {
                    let item = self.items(id).nodes[&index];
                    if how != Interrupt::Dismiss || self.run[item].exit.is_none() {
                        self.interrupt(item, how);
                    }
                }
            }
            None if self.next_item(id).is_some() || self.next_emitted(id).is_some() => {
                self.index.hungry.insert(id);
                return;
            }
            _ => {}
        }
        let producers = if closing.is_some() { Some(Status::Succeeded) } else { self.producers_status(id) };
        if let (Some(producers), true) = (producers, self.feeder(id).running.is_empty()) {
            self.end_each(id, producers);
        }
    }

    fn reason_to_halt(&mut self, id: NodeId) -> Option<Halt> {
        if self.run[id].halt.is_some() {
            return None;
        }
        if self.items(id).output_bytes > limits::COLLECTION_BYTES {
            let message = format!(
                "the outputs of its items are larger together than the limit of {}",
                Size(limits::COLLECTION_BYTES as u64)
            );
            return Some(Halt::Error(self.placed(id, StepError::new(kind::LIMIT, message))));
        }
        if self.is_crowded() && (self.next_item(id).is_some() || self.next_emitted(id).is_some()) {
            let message = format!("the run holds more steps and items than the limit of {}", limits::OPEN_STEPS);
            return Some(Halt::Error(self.placed(id, StepError::new(kind::LIMIT, message))));
        }
        self.feeder(id).must_fail_fast.then_some(Halt::FailFast)
    }

    /// Items that wait hold no slot, so nothing else bounds an `each` of them inside another.
    fn is_crowded(&self) -> bool {
        self.run.nodes().len() >= limits::OPEN_STEPS
    }

    fn end_each(&mut self, id: NodeId, producers: Status) {
        let tally = std::mem::take(&mut self.feeder(id).tally);
        let node = &self.run[id];
        match (node.halt.clone(), tally.first_failure) {
            (Some(Halt::Error(error)), _) | (_, Some((_, error))) => {
                self.end_failed(id, node.attempts_so_far(), (*error).clone(), 0)
            }
            _ if node.interrupt.is_some() || tally.canceled => self.end_without_result(id, Status::Canceled, 0),
            _ if producers != Status::Succeeded => self.end_without_result(id, producers, 0),
            _ => {
                let from =
                    self.items(id).nodes.values().copied().filter(|&item| self.run[item].status == Status::Succeeded);
                self.succeed_from(id, Output::Items, from.collect());
            }
        }
    }

    fn next_item(&mut self, id: NodeId) -> Option<usize> {
        let (from, items) = (self.feeder(id).next, self.items(id));
        let is_left = |index: &usize| {
            items.outputs[*index].is_none() && items.nodes.get(index).is_none_or(|&item| self.run[item].dormant)
        };
        let (next, count) = ((from..items.values.len()).find(is_left), items.values.len());
        self.feeder(id).next = next.unwrap_or(count);
        next
    }

    /// Opens one item, of the innermost `each` that has room for it.
    pub(super) fn feed(&mut self) -> bool {
        while let Some(id) = self.index.hungry.pop_last() {
            let may_go_on =
                self.index.live.contains_key(&id) && self.run[id].interrupt.is_none() && self.run[id].halt.is_none();
            if !may_go_on || self.feeder(id).backlog > 0 || self.feeder(id).must_fail_fast {
                continue;
            }
            match (self.next_item(id), self.next_emitted(id)) {
                (Some(_), _) | (_, Some(_)) if self.is_crowded() => self.wake(id),
                (Some(index), _) => match self.items(id).nodes.get(&index) {
                    Some(&node) => self.record(Event::Woke { node, from: Vec::new() }),
                    None => self.open(id, Role::Item(index), Vec::new(), None),
                },
                (None, Some(producer)) => {
                    self.open(id, Role::Item(self.items(id).values.len()), Vec::new(), Some(producer))
                }
                (None, None) => continue,
            }
            self.index.hungry.insert(id);
            return true;
        }
        false
    }
}
