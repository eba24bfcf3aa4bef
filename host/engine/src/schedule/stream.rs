//! `stream`: items pass from a running call to the steps that stream from it, and a producer that is ahead waits.

use wfhost_plan::{Name, Size, Value, limits};

use super::Turn;
use crate::{Command, Event, NodeId, Status, StepError, kind};

/// How many items a consumer may have unfinished, unless its `concurrency` calls for more.
const BUFFER: usize = 128;
/// A call that waits keeps its instance, and there must be instances left for the consumers.
const MOST_HELD_BACK: usize = 256;

impl Turn<'_> {
    /// The step at or around a call that others stream from.
    pub(super) fn producer_of(&self, call: NodeId) -> Option<NodeId> {
        let is_producer =
            |id: &NodeId| self.index.live.get(id).is_some_and(|live| !self.plan[live.step].links.consumers.is_empty());
        let within_work =
            self.run.ancestry(call).take_while(|(_, node)| !matches!(node.role, crate::Role::Undo { .. }));
        within_work.filter(|(_, node)| node.name().is_some()).map(|(id, _)| id).find(is_producer)
    }

    fn consumers(&self, producer: NodeId) -> Vec<NodeId> {
        let (Some(group), Some(step)) = (self.run[producer].parent, self.resolve(producer)) else { return Vec::new() };
        self.plan[step].links.consumers.iter().filter_map(|&consumer| self.member(group, consumer)).collect()
    }

    pub(super) fn wake_consumers(&mut self, producer: NodeId) {
        self.consumers(producer).into_iter().for_each(|consumer| self.wake_later(consumer));
    }

    pub(super) fn wake_emitters(&mut self) {
        self.index.emitting.clone().into_iter().for_each(|call| self.wake_later(call));
    }

    pub(super) fn emit(&mut self, call: NodeId, number: usize, item: Value) {
        let Some(producer) = self.is_in_flight(call).then(|| self.producer_of(call)).flatten() else {
            return self.decision.commands.push(Command::Emitted { node: call, refusal: None });
        };
        let source: Name = self.source_name(call, producer).into();
        let emissions = self.run[producer].emissions.as_deref();
        if number >= emissions.and_then(|emissions| emissions.counts.get(&source)).copied().unwrap_or(0) {
            if emissions.is_some_and(|emissions| {
                emissions.items.len() >= limits::ITEMS || emissions.bytes > limits::COLLECTION_BYTES
            }) {
                let message = format!(
                    "the stream is past the limit of {} items or {}",
                    limits::ITEMS,
                    Size(limits::COLLECTION_BYTES as u64)
                );
                return self
                    .decision
                    .commands
                    .push(Command::Emitted { node: call, refusal: Some(StepError::new(kind::LIMIT, message)) });
            }
            self.record(Event::Emitted { node: producer, source, item });
        }
        self.index.emitting.insert(call);
        self.resume_emit(call);
    }

    /// Tells apart the calls under one producer, and stays the same when one is tried again.
    fn source_name(&self, call: NodeId, producer: NodeId) -> String {
        let roles = self.run.ancestry(call).take_while(|(id, _)| *id != producer).map(|(_, node)| &node.role);
        roles.map(|role| serde_json::to_string(role).unwrap_or_default()).collect()
    }

    /// While it waits, a producer holds no slot: its consumers may need that very one.
    pub(super) fn resume_emit(&mut self, call: NodeId) {
        if !self.index.emitting.contains(&call) {
            return;
        }
        if self.index.emitting.len() <= MOST_HELD_BACK
            && self.producer_of(call).is_some_and(|producer| self.is_ahead(producer))
        {
            self.release_slots(call);
            self.set_backlog(call, true);
        } else if self.has_slots(call) {
            self.set_backlog(call, false);
            self.index.emitting.remove(&call);
            self.decision.commands.push(Command::Emitted { node: call, refusal: None });
        }
    }

    /// A consumer that has not begun holds no one up, since it may be waiting for the producer to end.
    fn is_ahead(&mut self, producer: NodeId) -> bool {
        let node = &self.run[producer];
        let (emitted, name) = (
            node.emissions.as_ref().map_or(0, |emissions| emissions.items.len()),
            node.name().cloned().unwrap_or_default(),
        );
        self.consumers(producer).into_iter().any(|consumer| {
            let Some(items) = self.run[consumer].items().filter(|_| self.index.live.contains_key(&consumer)) else {
                return false;
            };
            let untaken = emitted.saturating_sub(items.taken.get(&name).copied().unwrap_or(0));
            let room = BUFFER.max(2 * self.step(consumer).concurrency.unwrap_or(0) as usize);
            untaken + self.feeder(consumer).running.len() >= room
        })
    }

    fn producers(&self, consumer: NodeId) -> impl Iterator<Item = Option<&crate::run::Node>> {
        let member = move |&position: &usize| {
            Some(&self.run[self.member(self.run[consumer].parent?, position)?]).filter(|node| !node.dormant)
        };
        self.step(consumer).links.producers.iter().map(member)
    }

    /// The producer of the oldest item that the consumer has yet to take.
    pub(super) fn next_emitted(&self, consumer: NodeId) -> Option<Name> {
        let next = self.producers(consumer).flatten().filter_map(|producer| {
            let taken = self.items(consumer).taken.get(producer.name()?).copied().unwrap_or(0);
            Some((producer.emissions.as_ref()?.items.get(taken)?.0, producer.name()?))
        });
        next.min().map(|(_, name)| name.clone())
    }

    /// Once all producers have ended, what that makes of the consumer.
    pub(super) fn producers_status(&self, consumer: NodeId) -> Option<Status> {
        self.producers(consumer).try_fold(Status::Succeeded, |so_far, producer| match producer?.status {
            Status::Failed | Status::Blocked => Some(Status::Blocked),
            Status::Canceled if so_far != Status::Blocked => Some(Status::Canceled),
            status => status.has_ended().then_some(so_far),
        })
    }
}
