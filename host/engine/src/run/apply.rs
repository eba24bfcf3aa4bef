//! Folds one record into a run. A helper that gives `None` has met a record that does not fit.

use wfhost_plan::{Name, Value, limits};

use super::{Corrupt, Flow, Instance, Items, Node, Rounds, Run, Signal, Stage};
use crate::{Activity, Event, Key, NodeId, Record, Role, State, Status, Time};

impl Run {
    pub fn apply(&mut self, Record(at, event): &Record) -> Result<(), Corrupt> {
        if (self.version == 0) != matches!(event, Event::Began(_)) {
            return Err(Corrupt);
        }
        self.change(*at, event).ok_or(Corrupt)?;
        self.version += 1;
        Ok(())
    }

    fn change(&mut self, at: Time, event: &Event) -> Option<()> {
        let order = self.version;
        match event {
            Event::Began(start) => {
                let key = Key::default().derive(b'r', start.id.as_bytes()).derive(b'n', start.nonce.as_bytes());
                self.nodes
                    .insert(NodeId::ROOT, Node { key, status: Status::Running, began: at, ..Node::default() }.into());
                (self.start, self.began, self.next_node) = ((**start).clone(), at, NodeId(1));
            }
            Event::Opened { node, parent, role, from, producer } => {
                self.open(at, *node, *parent, role, from, producer.as_ref())?
            }
            Event::Attempt { node, number, what } => self.attempt(at, *node, *number, what)?,
            Event::Expanded { node, items } => {
                let items = Items { values: items.to_vec(), outputs: vec![None; items.len()], ..Items::default() };
                self.node_mut(*node)?.stage = Stage::Each(items.into());
            }
            Event::Looping { node, times } => {
                let node = self.node_mut(*node)?;
                node.stage = Stage::Repeat(
                    Rounds { times: *times, carried: node.inherited.clone(), ..Rounds::default() }.into(),
                );
            }
            Event::Faltered { node, attempt, fuel, error, next } => {
                let node = self.node_mut(*node)?;
                (node.attempts, node.error, node.recovery) = (*attempt, Some(error.clone()), Some(*next));
                node.fuel = node.fuel.saturating_add(*fuel);
            }
            Event::Ended(ending) => self.end(at, ending)?,
            Event::Interrupted { node, how } => {
                self.node_mut(*node)?.interrupt = Some(*how);
                if *node == NodeId::ROOT {
                    self.paused.clear();
                }
            }
            Event::Halted { node, why } => self.node_mut(*node)?.halt = Some(why.clone()),
            Event::Phase { node, phase, from } => {
                let joined = self.joined(from)?;
                let flow = self.node_mut(*node)?.flow_mut()?;
                flow.phase = *phase;
                if !from.is_empty() {
                    flow.base = joined;
                }
            }
            Event::Settled { node, verdict } => {
                let node = self.node_mut(*node)?;
                node.halt = None;
                let flow = node.flow_mut()?;
                flow.jumps_pending.clear();
                flow.workflow.as_mut()?.verdict = Some(verdict.clone());
            }
            Event::Emitted { node, source, item } => {
                let emissions = self.node_mut(*node)?.emissions.get_or_insert_default();
                emissions.items.push((order, item.clone()));
                emissions.bytes += size(item);
                *emissions.counts.entry(source.clone()).or_default() += 1;
            }
            Event::Remembered { node, key, value } => {
                self.memos.entry(self.node(*node)?.key).or_default().insert(key.clone(), value.clone());
            }
            Event::Signaled { name, payload, key } => {
                self.signal_keys.extend(key.clone());
                self.signals.entry(name.clone()).or_default().push_back(Signal {
                    order,
                    payload: payload.clone(),
                    key: key.clone(),
                });
            }
            Event::Delivered { name, to } => self.deliver(name, *to)?,
            Event::Released { node } => self.receive(*node, Value::Null)?,
            Event::Paused { path } => _ = self.paused.insert(path.clone()),
            Event::Unpaused => self.paused.clear(),
            Event::Reset(reset) => self.reset(at, reset)?,
            Event::Woke { node, from } => self.wake(at, *node, from)?,
            Event::Rewound => self.rewinding.take()?.into_iter().for_each(|node| self.forget_if_spent(node)),
        }
        Some(())
    }

    fn open(
        &mut self,
        at: Time,
        id: NodeId,
        parent: NodeId,
        role: &Role,
        from: &[NodeId],
        producer: Option<&Name>,
    ) -> Option<()> {
        (id == self.next_node).then_some(())?;
        self.next_node.0 += 1;
        let (inherited, seeded) = self.inheritance(parent, role, from)?;
        let place = self.place_key(parent, role)?;
        let key = self.visits.get(&place).map_or(place, |visits| place.derive(b'v', &visits.to_be_bytes()));
        if let Some(producer) = producer {
            self.take_emitted(parent, producer)?;
        }
        let owner = self.node_mut(parent)?;
        owner.children.insert(id);
        match (role, &mut owner.stage) {
            (Role::Step(name), Stage::Flow(flow)) => _ = flow.members.insert(name.clone(), id),
            (Role::Item(index), Stage::Each(items)) if *index < items.values.len() => {
                _ = items.nodes.insert(*index, id)
            }
            (Role::Round(round), Stage::Repeat(rounds)) => {
                rounds.count = round + 1;
                let previous = rounds.last.replace(id);
                previous
                    .filter(|&round| !self[round].has_waited)
                    .into_iter()
                    .for_each(|round| self.forget_if_spent(round));
            }
            (Role::Catch(_), _) => owner.catcher = Some(id),
            (Role::Undo { by }, _) => self.node_mut(*by)?.undoing = Some(id),
            _ => return None,
        }
        let node = Node {
            parent: Some(parent),
            role: role.clone(),
            key,
            status: Status::Running,
            inherited,
            seeded,
            began: at,
            ..Node::default()
        };
        self.nodes.insert(id, node.into());
        Some(())
    }

    /// The state that a node starts from, and whether that is a seed.
    pub(super) fn inheritance(&mut self, parent: NodeId, role: &Role, from: &[NodeId]) -> Option<(State, bool)> {
        let owner = self.node_mut(parent)?;
        let state = match (role, &mut owner.stage) {
            (Role::Step(name), Stage::Flow(flow)) => match flow.seeds.remove(name) {
                Some(seed) => return Some((seed, true)),
                None if from.is_empty() => flow.base.clone(),
                None => self.joined(from)?,
            },
            (Role::Round(_), Stage::Repeat(rounds)) => rounds.carried.clone(),
            (Role::Undo { .. }, _) => owner.passed.clone(),
            _ => owner.inherited.clone(),
        };
        Some((state, false))
    }

    /// The key of a first visit to this place.
    fn place_key(&self, parent: NodeId, role: &Role) -> Option<Key> {
        let parent = self.node(parent)?.key;
        Some(match role {
            Role::Step(name) => parent.derive(b's', name.as_bytes()),
            Role::Item(index) => parent.derive(b'i', &(*index as u64).to_be_bytes()),
            Role::Round(round) => parent.derive(b'o', &round.to_be_bytes()),
            Role::Catch(entry) => parent.derive(b'c', &(*entry as u64).to_be_bytes()),
            Role::Undo { .. } | Role::Root => parent.derive(b'u', &[]),
        })
    }

    /// Gives the next work at this node's place a new key.
    pub(super) fn renew_key(&mut self, id: NodeId) -> Option<()> {
        let node = self.node(id)?;
        let (old, place) = (node.key, self.place_key(node.parent?, &node.role)?);
        *self.visits.entry(place).or_default() += 1;
        self.memos.remove(&old);
        Some(())
    }

    fn take_emitted(&mut self, consumer: NodeId, producer: &Name) -> Option<()> {
        let node = self.node(consumer)?;
        let taken = node.items()?.taken.get(producer).copied().unwrap_or(0);
        let source = self.node(*self.node(node.parent?)?.flow()?.members.get(producer)?)?;
        let item = source.emissions.as_ref()?.items.get(taken)?.1.clone();
        let Stage::Each(items) = &mut self.node_mut(consumer)?.stage else { return None };
        items.taken.insert(producer.clone(), taken + 1);
        items.values.push(item);
        items.outputs.push(None);
        Some(())
    }

    fn attempt(&mut self, at: Time, id: NodeId, number: u32, what: &Activity) -> Option<()> {
        self.retire_children(id)?;
        let stage = match what {
            Activity::Call { uses, .. } => Stage::Calling(uses.clone()),
            Activity::Group => Stage::Flow(Flow { base: self.node(id)?.inherited.clone(), ..Flow::default() }.into()),
            Activity::Workflow { name, inputs, state } => {
                let mut base = State::default();
                self.lineage.write(&mut base, state, &"[state]".into());
                let instance =
                    Instance { name: name.clone(), inputs: inputs.clone(), first_state: base.clone(), verdict: None };
                Stage::Flow(Flow { base, workflow: Some(instance), ..Flow::default() }.into())
            }
            Activity::Sleep { until } => Stage::Sleeping(*until),
            Activity::Signal { name } => Stage::Waiting(name.clone()),
            Activity::Watch => Stage::Watching,
            Activity::Pause { reason } => Stage::Paused(reason.clone()),
        };
        let order = self.version;
        let node = self.node_mut(id)?;
        if node.attempts == 0 {
            node.began = at;
        }
        (node.stage, node.attempts, node.attempt_began, node.order) = (stage, number, at, order);
        (node.recovery, node.halt, node.error, node.woken) = (None, None, None, false);
        Some(())
    }

    fn deliver(&mut self, name: &Name, to: Option<NodeId>) -> Option<()> {
        let queue = self.signals.get_mut(name)?;
        let signal = queue.pop_front()?;
        if queue.is_empty() {
            self.signals.remove(name);
        }
        match (to, signal.key) {
            (Some(node), _) => self.receive(node, signal.payload)?,
            // A refused signal may be sent again, mended, under the same key.
            (None, Some(key)) => _ = self.signal_keys.remove(&key),
            (None, None) => {}
        }
        Some(())
    }

    fn receive(&mut self, id: NodeId, payload: Value) -> Option<()> {
        self.node_mut(id)?.stage = Stage::Received(payload);
        self.upwards(id, |_, node| !std::mem::replace(&mut node.has_waited, true));
        Some(())
    }
}

pub(super) fn size(value: &Value) -> usize {
    value.measure(limits::COLLECTION_BYTES, usize::MAX).unwrap_or(limits::COLLECTION_BYTES + 1)
}
