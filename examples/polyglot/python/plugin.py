from collections import Counter
from dataclasses import dataclass

from wfhost_sdk import Failure, activity, state


@dataclass
class Totals:
    words: int
    distinct: int


@activity
def count() -> Totals:
    """Counts how often each of the words in state occurs."""
    counts = Counter[str](state.get("words"))
    if not counts:
        raise Failure("no-words", "the text has no words")
    state.set("counts", counts)
    return Totals(counts.total(), len(counts))
