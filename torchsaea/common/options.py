"""Names with options, such as "asf-de:surrogate=gp,training=all", and the checking of option values."""

import importlib
import inspect
import math
import os
import pkgutil
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import Field, dataclass, fields, is_dataclass
from functools import cache, partial, reduce
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown


@dataclass(frozen=True)
class Range:
    """The closed range of a numeric option."""

    low: float
    high: float = math.inf


Count = Annotated[int, Range(0, limits.EVALUATIONS)]
Natural = Annotated[int, Range(1, limits.EVALUATIONS)]
Population = Annotated[int, Range(4, limits.POPULATION)]
Probability = Annotated[float, Range(0, 1)]
Positive = Annotated[float, Range(1e-12)]
NonNegative = Annotated[float, Range(0)]
# The metadata of a dataclass field that is new since 0.2.0. At its default, it leaves a stored run's label as it was.
ADDED = {"added": True}
# A label describes objects that are nested this deeply, so that it ends even if an object refers to itself.
DEEPEST_LABEL = 5


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split "name:key=value,key=value" into the name and its options."""
    # An import path has a colon too, so the name ends only at a colon that is followed by "key=".
    name, *rest = re.split(r":(?=\s*[\w.-]+\s*=)", spec, maxsplit=1)
    items = rest[0].split(",") if rest else []
    options: dict[str, Any] = {}
    for item in items:
        key, equals_sign, text = (part.strip() for part in item.partition("="))
        if not equals_sign or key in options:
            raise InputError(f"In {spec!r}, write each option once, as key=value; {item!r} is not so.")
        options[key] = _literal(text)
    return name.strip(), options


def _literal(text: str) -> Any:
    """The number or boolean that `text` spells, or else the text itself."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def lookup(kind: str, name: str, known: Mapping[str, str]) -> Any:
    """The object at an import path such as "package.module:name", or at the path that `known` gives for a name."""
    if name.lower() in known:
        with quiet_import():
            return pkgutil.resolve_name(known[name.lower()])
    head, colon, _ = name.partition(":")
    if colon and head.lower() in known:
        raise InputError(f"In {name!r}, write options as key=value, with commas between them.")
    is_import_path = re.fullmatch(r"[A-Za-z_][\w.]*[.:][A-Za-z_][\w.]*", name)
    if not is_import_path:
        raise unknown(kind, name, known)
    return import_object(name)


def quiet_import() -> AbstractContextManager[None]:
    """Some libraries warn, or add warning filters, when imported. This keeps both from the user."""
    return warnings.catch_warnings(action="ignore")


@cache
def load(module: str) -> Any:
    """A module that is slow to import, when it is first needed."""
    with quiet_import():
        return importlib.import_module(module)


def import_object(path: str, folder: str | None = None) -> Any:
    """The object at "package.module:name" or "package.module.name". `folder` (default: here) is searched too."""
    module, _, attribute = path.rpartition(":" if ":" in path else ".")
    sys.path.insert(0, folder or os.getcwd())
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(f"Cannot import {path!r}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder or os.getcwd())


def factory(spec: Any, *arguments: str) -> Callable[..., Any]:
    """The class or function that `spec` is, or names by its import path, if it can be called with `arguments`."""
    with quiet_import():
        found = import_object(spec) if isinstance(spec, str) else spec
    try:
        if not isinstance(found, type) and hasattr(found, "forward"):
            raise TypeError("it is a model already")
        inspect.signature(found).bind(*arguments)
    except TypeError as error:
        raise InputError(
            f"Expected a class or function to call with ({', '.join(arguments)}), not {found!r:.80}: {error}."
        ) from None
    return found


def build(factory: Callable[..., Any], name: str, options: Mapping[str, Any]) -> Any:
    """`factory(**options)`, with an error that lists the valid options if one is unknown."""
    parameters = inspect.signature(factory).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for key in options:
            if key not in parameters:
                raise unknown(f"{name} option", key, parameters)

    hints = _hints(factory) if is_dataclass(factory) else {}
    arguments = {key: None if _means_none(value, hints.get(key)) else value for key, value in options.items()}
    return factory(**arguments)


def _means_none(value: Any, hint: Any) -> bool:
    """Whether `value` is the word "none", for an option that accepts None but does not accept that word as text."""
    if not isinstance(value, str) or value.lower() != "none":
        return False
    return NoneType in get_args(hint) and _mismatch("none", hint) is not None


def check(annotated: Callable[..., Any], values: Mapping[str, Any]) -> None:
    """Check `values` against the annotations of a dataclass or function: numbers, flags and literals."""
    for name, hint in _hints(annotated).items():
        expected = _mismatch(values[name], hint) if name in values else None
        if expected:
            raise InputError(f"The option {name} must be {expected}, not {values[name]!r}.")


@cache
def _hints(annotated: Callable[..., Any]) -> dict[str, Any]:
    """The annotations of a function, or of a class and its bases."""
    try:
        return get_type_hints(annotated, include_extras=True)
    except NameError:
        # A user's annotation may name something that is imported only for a type checker. It then stays as text.
        bases = reversed(getattr(annotated, "__mro__", [annotated]))
        return {name: hint for base in bases for name, hint in inspect.get_annotations(base).items()}


def _mismatch(value: Any, hint: Any) -> str | None:
    """What `hint` asks for, in words, if `value` is something else."""
    origin = get_origin(hint)
    arguments = get_args(hint)
    if origin in (Union, UnionType):
        wanted = [_mismatch(value, part) for part in arguments]
        return " or ".join(filter(None, wanted)) if all(wanted) else None
    if origin is Literal:
        return None if value in arguments else "one of " + ", ".join(map(str, arguments))
    if hint is NoneType:
        return None if value is None else "left out"
    if hint is bool:
        return None if isinstance(value, bool) else "true or false"
    if origin is Annotated:
        valid = next((extra for extra in arguments[1:] if isinstance(extra, Range)), None)
        return _outside(value, arguments[0], valid) if valid else _mismatch(value, arguments[0])
    return _outside(value, hint, None) if hint is int or hint is float else None


def _outside(value: Any, kind: type, valid: Range | None) -> str | None:
    """The numbers that are allowed, in words, if `value` is not an int or a float (`kind`) in the `valid` range."""
    is_number = isinstance(value, Integral if kind is int else Real)
    wanted = "a whole number" if kind is int else "a number"
    if valid is None:
        return None if is_number else wanted
    if is_number and not isinstance(value, bool) and valid.low <= value <= valid.high and math.isfinite(value):
        return None
    if valid.high == math.inf:
        return f"{wanted} of at least {valid.low:g}"
    return f"{wanted} from {valid.low:g} to {valid.high:,}"


def label(value: Any, depth: int = 0) -> str:
    """A description of an algorithm or of an option's value: the same in every process, and true to its settings."""
    text = " ".join(_describe(value, depth).split())
    # An object's address in memory differs from one process to the next.
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _describe(value: Any, depth: int) -> str:
    """The text of `label`, before it is tidied. `depth` counts the objects that `value` is nested in."""
    if isinstance(value, type):
        return repr(value)
    if depth > DEEPEST_LABEL:
        return "..."
    label_of = partial(label, depth=depth + 1)
    name = type(value).__qualname__

    # The __repr__ that a dataclass generates is a wrapped function. If the user wrote one, it is used.
    if is_dataclass(value) and hasattr(type(value).__repr__, "__wrapped__"):
        return f"{name}({', '.join(_field_labels(value, label_of))})"
    if getattr(value, "ndim", 0) and hasattr(value, "tolist"):
        # An array's own repr leaves out most of a large array.
        checksum = zlib.crc32(repr(value.tolist()).encode())
        return f"<array {tuple(value.shape)} {checksum:08x}>"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(label_of, value))) + "}"
    if inspect.ismethod(value):
        return f"{label_of(value.__self__)}.{value.__name__}"
    if depth > 0 and type(value).__repr__ is object.__repr__:
        attributes = getattr(value, "__dict__", {})
        public = [f"{key}={label_of(item)}" for key, item in attributes.items() if not key.startswith("_")]
        return f"{name}({', '.join(public)})"
    return repr(value)


def _field_labels(instance: Any, label_of: Callable[[Any], str]) -> list[str]:
    """The text "name=value" for each field of a dataclass, except for an `ADDED` field at its default."""
    labels = []
    for option in _fields_in_released_order(type(instance)):
        if not option.repr:
            continue
        text = label_of(getattr(instance, option.name, None))
        # The default is read from the class, since a subclass may have changed it by a plain attribute.
        default = getattr(type(instance), option.name, None)
        if option.metadata != ADDED or text != label_of(default):
            labels.append(f"{option.name}={text}")
    return labels


def _fields_in_released_order(kind: type) -> list[Field[Any]]:
    """The fields of a dataclass, in the order that they would have without any base that has only `ADDED` fields.

    A dataclass lists its bases' fields first. So a new base would otherwise reorder the labels of stored runs.
    """
    names: list[str] = []
    for base in reversed(kind.__mro__):
        if "__dataclass_fields__" not in vars(base):
            continue
        by_name = {option.name: option for option in fields(base)}
        declared = [name for name in inspect.get_annotations(base) if name in by_name]
        if any(by_name[name].metadata != ADDED for name in declared):
            names += declared
    names += [option.name for option in fields(kind)]
    return sorted(fields(kind), key=lambda option: names.index(option.name))
