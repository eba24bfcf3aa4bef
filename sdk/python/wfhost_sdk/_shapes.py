"""The kinds of value that an annotation can describe. Each has a JSON Schema, and reads parsed JSON."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

Schema = dict[str, Any]


class Mismatch(Exception):
    """A value does not have its shape."""


def _must_be(what: str, value: object, path: str) -> Mismatch:
    return Mismatch(f"`{path}` must be {what}, not {json.dumps(value, ensure_ascii=False):.60}")


class Shape(Protocol):
    def schema(self, definitions: Schema) -> Schema:
        """Adds what it refers to under `#/$defs` to `definitions`."""

    def read(self, value: Any, path: str) -> Any: ...


class Anything:
    def schema(self, definitions: Schema) -> Schema:
        return {}

    def read(self, value: Any, path: str) -> Any:
        return value


@dataclass
class Scalar:
    kind: type
    name: str

    def schema(self, definitions: Schema) -> Schema:
        return {"type": self.name}

    def read(self, value: Any, path: str) -> Any:
        if type(value) is self.kind:
            return value
        if self.kind is float and type(value) is int:
            return float(value)
        # JSON Schema counts 2.0 as an integer.
        if self.kind is int and type(value) is float and value.is_integer():
            return int(value)
        raise _must_be(f"of type {self.name}", value, path)


@dataclass
class Choice:
    choices: list[tuple[object, object]]
    """Each as JSON has it, and as Python does."""

    def schema(self, definitions: Schema) -> Schema:
        plain = [written for written, _ in self.choices]
        return {"type": "string", "enum": plain} if all(isinstance(one, str) for one in plain) else {"enum": plain}

    def read(self, value: Any, path: str) -> Any:
        for written, meant in self.choices:
            if written == value and isinstance(written, bool) == isinstance(value, bool):
                return meant
        raise _must_be("one of " + ", ".join(json.dumps(written) for written, _ in self.choices), value, path)


@dataclass
class Either:
    options: list[Shape]

    def schema(self, definitions: Schema) -> Schema:
        return {"anyOf": [option.schema(definitions) for option in self.options]}

    def read(self, value: Any, path: str) -> Any:
        # An exact match comes first, or `float | int` would round a large integer.
        if any(isinstance(option, Scalar) and type(value) is option.kind for option in self.options):
            return value
        reasons = []
        for option in self.options:
            try:
                return option.read(value, path)
            except Mismatch as mismatch:
                reasons.append(str(mismatch))
        raise Mismatch("; or ".join(reasons))


@dataclass
class Items:
    item: Shape
    collect: Callable[[Any], object]

    def schema(self, definitions: Schema) -> Schema:
        return {"type": "array", "items": self.item.schema(definitions)}

    def read(self, value: Any, path: str) -> Any:
        if not isinstance(value, list):
            raise _must_be("a list", value, path)
        return self.collect(self.item.read(item, f"{path}.{at}") for at, item in enumerate(value))


@dataclass
class Row:
    items: list[Shape]

    def schema(self, definitions: Schema) -> Schema:
        items = [item.schema(definitions) for item in self.items]
        return {"type": "array", "prefixItems": items, "minItems": len(items), "maxItems": len(items)}

    def read(self, value: Any, path: str) -> Any:
        if not isinstance(value, list) or len(value) != len(self.items):
            raise _must_be(f"a list of {len(self.items)}", value, path)
        return tuple(item.read(value[at], f"{path}.{at}") for at, item in enumerate(self.items))


@dataclass(eq=False)
class Record:
    """A map. It has no keys but its fields, unless `others` gives their shape."""

    fields: dict[str, Shape] = field(default_factory=dict)
    required: list[str] = field(default_factory=list)
    implied: dict[str, None] = field(default_factory=dict)
    """Fields that are None when left out."""
    others: Shape | None = None
    make: Callable[..., object] = dict

    def schema(self, definitions: Schema) -> Schema:
        schema: Schema = {"type": "object"}
        if self.fields or not self.others:
            schema["properties"] = {name: shape.schema(definitions) for name, shape in self.fields.items()}
        if self.required:
            schema["required"] = self.required
        return schema | {"additionalProperties": self.others.schema(definitions) if self.others else False}

    def read(self, value: Any, path: str) -> Any:
        if not isinstance(value, dict):
            raise _must_be("a map", value, path)
        entries: dict[str, object] = dict(self.implied)
        for key, item in value.items():
            shape = self.fields.get(key, self.others)
            if shape is None:
                raise Mismatch(f"`{path}` takes no key `{key:.100}`; its keys are: {', '.join(self.fields)}")
            entries[key] = shape.read(item, f"{path}.{key}")
        for key in self.required:
            if key not in value:
                raise Mismatch(f"`{path}` lacks the key `{key}`")
        try:
            return self.make(**entries)
        except ValueError as error:  # A dataclass's `__post_init__` has refused it.
            raise Mismatch(f"`{path}`: {error}") from error


@dataclass(eq=False)
class Reference:
    """Where a type contains itself."""

    name: str
    target: Shape

    def schema(self, definitions: Schema) -> Schema:
        if self.name not in definitions:
            definitions[self.name] = {}  # Ends the recursion.
            definitions[self.name] = self.target.schema(definitions)
        return {"$ref": f"#/$defs/{self.name}"}

    def read(self, value: Any, path: str) -> Any:
        return self.target.read(value, path)


def document(shape: Shape) -> Schema:
    definitions: Schema = {}
    schema = shape.schema(definitions)
    return schema | {"$defs": definitions} if definitions else schema
