"""Write wfhost activities as plain Python functions.

    from wfhost_sdk import activity

    @activity
    def count(text: str) -> int:
        '''Counts words.'''
        return len(text.split())

`python3 -m wfhost_sdk build` turns `plugin.py` into `plugin.wasm`. `wfhost_sdk.testing` runs activities natively.
"""

from . import state, step
from ._activity import activity
from ._errors import Cancel, Failure, Skip

__all__ = ["Cancel", "Failure", "Skip", "activity", "state", "step"]
