"""Annotations become schemas, and `with` becomes the annotated types."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal, NotRequired, Optional, TypedDict

import pytest
from wfhost_sdk import Failure, activity
from wfhost_sdk._activity import activity_of
from wfhost_sdk.testing import Step


class Colour(Enum):
    RED = "red"
    BLUE = "blue"


@dataclass
class Tree:
    size: int
    children: list[Tree] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.size < 0:
            raise ValueError("the size is negative")


class Options(TypedDict):
    mode: Literal["fast", "slow"]
    note: NotRequired[str]


def taking(annotation: object):
    """An activity with one parameter, and the list of what it has been given."""
    seen = []

    def take(value):
        seen.append(value)

    take.__annotations__ = {"value": annotation}
    return activity(take), seen


@pytest.mark.parametrize(
    ("annotation", "schema"),
    [
        (Any, {}),
        (bool, {"type": "boolean"}),
        (Optional[int], {"anyOf": [{"type": "integer"}, {"type": "null"}]}),  # noqa: UP045
        (Colour, {"type": "string", "enum": ["red", "blue"]}),
        (Literal[1, "a"], {"enum": [1, "a"]}),
        (list[float], {"type": "array", "items": {"type": "number"}}),
        (tuple[str], {"type": "array", "prefixItems": [{"type": "string"}], "minItems": 1, "maxItems": 1}),
        (dict[str, int], {"type": "object", "additionalProperties": {"type": "integer"}}),
        (
            Options,
            {
                "type": "object",
                "properties": {"mode": {"type": "string", "enum": ["fast", "slow"]}, "note": {"type": "string"}},
                "required": ["mode"],
                "additionalProperties": False,
            },
        ),
    ],
)
def test_schema(annotation, schema):
    assert activity_of(taking(annotation)[0]).input_schema()["properties"]["value"] == schema


@pytest.mark.parametrize(
    ("annotation", "given", "expected"),
    [
        (int, 2.0, 2),
        (float, 2, 2.0),
        (float | int, 2**63 - 1, 2**63 - 1),
        (Colour, "red", Colour.RED),
        (tuple[int, Colour], [1, "blue"], (1, Colour.BLUE)),
        (set[int], [1, 1], {1}),
        (dict[str, Colour], {"a": "red"}, {"a": Colour.RED}),
        (Tree | None, {"size": 1, "children": [{"size": 2}]}, Tree(1, [Tree(2)])),
    ],
)
def test_input_is_converted(annotation, given, expected):
    take, seen = taking(annotation)
    Step().call(take, value=given)
    assert seen == [expected]
    assert type(seen[0]) is type(expected)


@pytest.mark.parametrize(
    ("annotation", "given", "message"),
    [
        (int, True, "`with.value` must be of type integer, not true"),
        (Literal[1], True, "must be one of 1, not true"),
        (list[int], [1, 1.5], "`with.value.1` must be"),
        (tuple[int, int], [1], "must be a list of 2"),
        (Options, {}, "lacks the key `mode`"),
        (Options, {"mode": "fast", "nose": ""}, "takes no key `nose`; its keys are: mode, note"),
        (Tree, {"size": -1}, "the size is negative"),
    ],
)
def test_bad_input_is_refused(annotation, given, message):
    with pytest.raises(Failure) as raised:
        Step().call(taking(annotation)[0], value=given)
    assert (raised.value.kind, raised.value.retryable) == ("invalid-input", False)
    assert message in raised.value.message


@pytest.mark.parametrize("annotation", [bytes, dict[int, str], list[complex]])
def test_a_type_without_a_json_form_is_refused(annotation):
    with pytest.raises(TypeError, match="JSON"):
        activity_of(taking(annotation)[0]).input_schema()


def test_defaults_and_optionals_may_be_left_out():
    @activity
    def pick(a: int, b: int | None, c: int = 3, **rest: str) -> list[Any]:
        return [a, b, c, rest]

    assert activity_of(pick).input_schema()["required"] == ["a"]
    assert Step().call(pick, a=1, d="x") == [1, None, 3, {"d": "x"}]


def test_an_output_is_closed_has_every_field_and_may_contain_itself():
    @activity
    def grow() -> Tree:
        return Tree(1, [Tree(2)])

    schema = activity_of(grow).output_schema()
    assert (schema["required"], schema["additionalProperties"]) == (["size", "children"], False)
    name = schema["properties"]["children"]["items"]["$ref"].removeprefix("#/$defs/")
    assert schema["$defs"][name]["properties"] == schema["properties"]
    assert Step().call(grow) == {"size": 1, "children": [{"size": 2, "children": []}]}
