from dataclasses import dataclass

from wfhost_sdk import Failure, activity, state


@dataclass
class Greeting:
    greeting: str


@activity
def greet(name: str) -> Greeting:
    """Greets someone, and counts the greetings in state."""
    if not name:
        raise Failure("no-name", "there is nobody to greet")
    state.set("greeted", state.get("greeted", 0) + 1)
    return Greeting(f"Hello, {name}!")
