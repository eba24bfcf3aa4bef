"""How large each workload is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sizes:
    peer: int
    chain: int
    granted_chain: int
    each: int
    scale_from: int
    unread_bytes: int
    resume: int
    crunch_items: int
    crunch_item: int
    crunch_alone: int
    served: int
    peer_served: int
    suspended: int
    queued: int
    peer_queued: int
    store_steps: int
    temporal_steps: int


FULL = Sizes(
    peer=1_000,
    chain=10_000,
    granted_chain=2_000,
    each=100_000,
    scale_from=2_000,
    unread_bytes=10_000_000,
    resume=100_000,
    crunch_items=16,
    crunch_item=300_000,
    crunch_alone=2_000_000,
    served=20_000,
    peer_served=3_000,
    suspended=100_000,
    queued=6_000,
    peer_queued=1_000,
    store_steps=2_000,
    temporal_steps=200,
)
QUICK = Sizes(
    peer=20,
    chain=200,
    granted_chain=20,
    each=200,
    scale_from=40,
    unread_bytes=100_000,
    resume=200,
    crunch_items=4,
    crunch_item=10_000,
    crunch_alone=100_000,
    served=500,
    peer_served=200,
    suspended=500,
    queued=500,
    peer_queued=100,
    store_steps=200,
    temporal_steps=10,
)
