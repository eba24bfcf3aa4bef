//! `concurrency`: a call needs a slot in every bound around it.
//!
//! It takes them from the inside out and keeps each while it waits for the next, so no two calls can hold each other up.

use std::collections::{BTreeMap, BTreeSet};

use wfhost_plan::limits;

use super::Turn;
use crate::{NodeId, Role};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PoolId {
    /// `None` is the run's default bound.
    owner: Option<NodeId>,
    size: u32,
}

/// Earlier items go first, so that `concurrency = 1` finishes one item before it begins the next.
type Ticket = (NodeId, NodeId, NodeId);

#[derive(Default)]
struct Pool {
    used: u32,
    queue: BTreeSet<Ticket>,
}

#[derive(Default)]
pub(super) struct Pools {
    pools: BTreeMap<PoolId, Pool>,
    /// Those whose queue or free slots have changed.
    stirred: BTreeSet<PoolId>,
}

pub(super) struct Claim {
    pools: Vec<PoolId>,
    held: usize,
    ticket: Ticket,
}

impl Pools {
    fn stir(&mut self, id: PoolId) -> &mut Pool {
        self.stirred.insert(id);
        self.pools.entry(id).or_default()
    }
}

impl Turn<'_> {
    /// Whether the call has its slots. If not, it is advanced again when it has.
    pub(super) fn has_slots(&mut self, id: NodeId) -> bool {
        if let Some(claim) = &self.live(id).claim {
            return claim.held == claim.pools.len();
        }
        let claim = self.claim(id);
        self.index.pools.stir(claim.pools[0]).queue.insert(claim.ticket);
        self.live(id).claim = Some(claim);
        self.set_backlog(id, true);
        false
    }

    fn claim(&self, call: NodeId) -> Claim {
        let (mut pools, mut items) = (Vec::new(), Vec::new());
        for (id, node) in self.run.ancestry(call) {
            let step = self.resolve(id).map(|step| &self.plan[step]);
            let own =
                step.and_then(|step| step.concurrency).filter(|_| !matches!(node.role, Role::Item(_) | Role::Round(_)));
            let of_workflow = node.instance().and_then(|_| self.workflow_of(id)?.concurrency);
            pools.extend(own.into_iter().chain(of_workflow).min().map(|size| PoolId { owner: Some(id), size }));
            items.extend(matches!(node.role, Role::Item(_)).then_some(id));
        }
        // A step may ask for more than the default. Only the workflow's own `concurrency` overrules it.
        if self.plan.main().concurrency.is_none() {
            pools.push(PoolId {
                owner: None,
                size: pools.iter().map(|pool| pool.size).fold(limits::DEFAULT_CONCURRENCY, u32::max),
            });
        }
        Claim { pools, held: 0, ticket: (*items.last().unwrap_or(&call), *items.first().unwrap_or(&call), call) }
    }

    pub(super) fn release_slots(&mut self, id: NodeId) {
        self.set_backlog(id, false);
        let Some(claim) = self.index.live.get_mut(&id).and_then(|live| live.claim.take()) else { return };
        claim.pools[..claim.held].iter().for_each(|&pool| self.index.pools.stir(pool).used -= 1);
        if let Some(&awaited) = claim.pools.get(claim.held) {
            self.index.pools.stir(awaited).queue.remove(&claim.ticket);
        }
    }

    /// Hands out free slots. Says whether any call now has all that it needs.
    pub(super) fn grant_slots(&mut self) -> bool {
        let mut granted = false;
        // Inner pools first, so that their calls are in the outer queues when those are served.
        while let Some(id) = self.index.pools.stirred.pop_last() {
            while let Some(pool) = self.index.pools.pools.get_mut(&id).filter(|pool| pool.used < id.size) {
                let Some(ticket @ (.., call)) = pool.queue.pop_first() else {
                    if pool.used == 0 {
                        self.index.pools.pools.remove(&id);
                    }
                    break;
                };
                pool.used += 1;
                let Some(claim) = &mut self.live(call).claim else { continue };
                claim.held += 1;
                match claim.pools.get(claim.held).copied() {
                    Some(next) => _ = self.index.pools.stir(next).queue.insert(ticket),
                    None => {
                        granted = true;
                        self.wake_later(call);
                    }
                }
            }
        }
        granted
    }

    /// Tells the `each` steps around a node whether it is waiting to start.
    pub(super) fn set_backlog(&mut self, id: NodeId, is_backlog: bool) {
        if self
            .index
            .live
            .get_mut(&id)
            .is_none_or(|live| std::mem::replace(&mut live.is_backlog, is_backlog) == is_backlog)
        {
            return;
        }
        let around = self
            .run
            .ancestry(id)
            .filter(|(_, node)| matches!(node.role, Role::Item(_)))
            .filter_map(|(_, item)| item.parent);
        for each in around.filter(|each| self.index.live.contains_key(each)).collect::<Vec<_>>() {
            let backlog = &mut self.feeder(each).backlog;
            *backlog = if is_backlog { *backlog + 1 } else { backlog.saturating_sub(1) };
            if *backlog == 0 {
                self.index.hungry.insert(each);
            }
        }
    }
}
