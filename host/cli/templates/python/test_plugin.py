"""Runs natively, with no build: python3 -m pytest"""

import pytest
from plugin import greet
from wfhost_sdk import Failure
from wfhost_sdk.testing import Step


def test_greets_and_counts() -> None:
    step = Step(state={"greeted": 2})
    assert step.run(greet, "world").greeting == "Hello, world!"
    assert step.state == {"greeted": 3}


def test_needs_a_name() -> None:
    with pytest.raises(Failure, match="no-name"):
        Step().run(greet, "")
