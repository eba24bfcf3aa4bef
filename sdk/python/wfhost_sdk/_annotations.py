"""Type annotations to shapes."""

import dataclasses
import inspect
from collections import abc
from enum import Enum
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    NewType,
    NotRequired,
    Required,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

from ._shapes import Anything, Choice, Either, Items, Record, Reference, Row, Scalar, Shape

_SCALARS = {NoneType: "null", bool: "boolean", int: "integer", float: "number", str: "string"}
_COLLECTIONS = {list: list, abc.Sequence: list, set: set, abc.Set: set, frozenset: frozenset, tuple: tuple}


class Reader:
    """Reads the annotations behind one schema. In an output, a dataclass has all its fields, defaults or not."""

    def __init__(self, *, is_output: bool) -> None:
        self._is_output = is_output
        self._open: dict[type, Reference] = {}
        self._count = 0

    def parameters(self, function: abc.Callable[..., object]) -> Record:
        hints, record = get_type_hints(function), Record()
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                record.others = self.shape(hints.get(name, Any))
            elif parameter.kind in (parameter.VAR_POSITIONAL, parameter.POSITIONAL_ONLY):
                raise TypeError(f"the parameter `{name}` must be one that can be passed by name")
            else:
                self._add(record, name, hints.get(name, Any), has_default=parameter.default is not parameter.empty)
        return record

    def shape(self, annotation: Any) -> Shape:
        kind, arguments = get_origin(annotation) or annotation, get_args(annotation)
        if kind is Any or kind is object:
            return Anything()
        if kind in (Annotated, Required, NotRequired):
            return self.shape(arguments[0])
        if isinstance(kind, NewType):
            return self.shape(kind.__supertype__)
        if type(kind).__name__ == "TypeAliasType":  # `type X = ...`, from Python 3.12.
            return self.shape(kind.__value__)
        if kind is None:
            return self.shape(NoneType)
        if kind in _SCALARS:
            return Scalar(kind, _SCALARS[kind])
        if kind is Literal:
            return Choice([(one.value if isinstance(one, Enum) else one, one) for one in arguments])
        if isinstance(kind, type) and issubclass(kind, Enum):
            return Choice([(member.value, member) for member in kind])
        if kind in (Union, UnionType):
            return Either([self.shape(option) for option in arguments])
        if kind is tuple and arguments and arguments[-1] is not ...:
            return Row([self.shape(item) for item in arguments])
        if kind in _COLLECTIONS:
            return Items(self.shape(arguments[0] if arguments else Any), _COLLECTIONS[kind])
        if kind in (dict, abc.Mapping):
            key, value = arguments or (str, Any)
            if key not in (str, Any):
                raise TypeError(f"the keys of {annotation} must be `str`, as JSON's are")
            return Record(others=self.shape(value))
        if isinstance(kind, type) and (dataclasses.is_dataclass(kind) or is_typeddict(kind)):
            return self._open.get(kind) or self._record(kind)
        raise TypeError(f"{annotation} has no JSON form; use a dataclass, a TypedDict or a built-in type")

    def _record(self, kind: type) -> Record:
        record = Record(make=kind)
        self._count += 1  # Two classes may share a name.
        self._open[kind] = Reference(f"{kind.__name__}{self._count}", record)
        if dataclasses.is_dataclass(kind):
            self._dataclass_fields(record, kind)
        else:
            self._typed_dict_fields(record, kind)
        del self._open[kind]
        return record

    def _dataclass_fields(self, record: Record, kind: type) -> None:
        hints = get_type_hints(kind)
        for field in dataclasses.fields(kind):
            if self._is_output:
                record.fields[field.name] = self.shape(hints[field.name])
                record.required.append(field.name)
            elif field.init:
                has_default = any(one is not dataclasses.MISSING for one in (field.default, field.default_factory))
                self._add(record, field.name, hints[field.name], has_default=has_default)

    def _typed_dict_fields(self, record: Record, kind: Any) -> None:
        for name, hint in get_type_hints(kind, include_extras=True).items():
            record.fields[name] = self.shape(hint)
            # `__required_keys__` overlooks these two marks where annotations are strings.
            mark = get_origin(hint)
            if mark is Required or (mark is not NotRequired and name in kind.__required_keys__):
                record.required.append(name)

    def _add(self, record: Record, name: str, hint: object, *, has_default: bool) -> None:
        shape = record.fields[name] = self.shape(hint)
        if has_default:
            return
        if isinstance(shape, Either) and self.shape(None) in shape.options:
            record.implied[name] = None
        else:
            record.required.append(name)
