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


def parse(spec: str) -> tuple[str, dict[str, Any]]:
    """Split "name:key=value,key=value" into the name and its options."""
    name, *rest = re.split(r":(?=\s*[\w.-]+\s*=)", spec, maxsplit=1)
    options: dict[str, Any] = {}
    for item in rest[0].split(",") if rest else []:
        key, equals, text = (part.strip() for part in item.partition("="))
        if not equals or key in options:
            raise InputError(f"In {spec!r}, write each option once, as key=value; {item!r} is not so.")
        options[key] = _literal(text)
    return name.strip(), options


def _literal(text: str) -> Any:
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
    if not re.fullmatch(r"[A-Za-z_][\w.]*[.:][A-Za-z_][\w.]*", name):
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
    # In a name's options, "none" is text where text will do, and otherwise None.
    said_none = [key for key, value in options.items() if isinstance(value, str) and value.lower() == "none"]
    nothing = [key for key in said_none if NoneType in get_args(hints.get(key)) and _mismatch("none", hints[key])]
    return factory(**{**options, **dict.fromkeys(nothing)})


def check(annotated: Callable[..., Any], values: Mapping[str, Any]) -> None:
    """Check `values` against the annotations of a dataclass or function: numbers, flags and literals."""
    for name, hint in _hints(annotated).items():
        if name in values and (expected := _mismatch(values[name], hint)):
            raise InputError(f"The option {name} must be {expected}, not {values[name]!r}.")


@cache
def _hints(annotated: Callable[..., Any]) -> dict[str, Any]:
    try:
        return get_type_hints(annotated, include_extras=True)
    except NameError:  # a user's annotation names what is only imported for a type checker
        bases = reversed(getattr(annotated, "__mro__", [annotated]))
        return {name: hint for base in bases for name, hint in inspect.get_annotations(base).items()}


def _mismatch(value: Any, hint: Any) -> str | None:
    """What `hint` asks for, in words, if `value` is something else."""
    origin, arguments = get_origin(hint), get_args(hint)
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
    numeric, wanted = isinstance(value, Integral if kind is int else Real), f"a {'whole ' * (kind is int)}number"
    if valid is None:
        return None if numeric else wanted
    if numeric and not isinstance(value, bool) and valid.low <= value <= valid.high and math.isfinite(value):
        return None
    span = f"of at least {valid.low:g}" if valid.high == math.inf else f"from {valid.low:g} to {valid.high:,}"
    return f"{wanted} {span}"


def label(value: Any, depth: int = 0) -> str:
    """A description of an algorithm or of an option's value: the same in every process, and true to its settings."""
    inner = partial(label, depth=depth + 1)
    name = type(value).__qualname__
    if depth > 5 or isinstance(value, type):
        text = repr(value) if isinstance(value, type) else "..."
    elif is_dataclass(value) and hasattr(type(value).__repr__, "__wrapped__"):  # not a __repr__ of its own
        text = f"{name}({', '.join(_field_labels(value, inner))})"
    elif getattr(value, "ndim", 0) and hasattr(value, "tolist"):
        text = f"<array {tuple(value.shape)} {zlib.crc32(repr(value.tolist()).encode()):08x}>"
    elif isinstance(value, set | frozenset):
        text = f"{{{', '.join(sorted(map(inner, value)))}}}"
    elif inspect.ismethod(value):
        text = f"{inner(value.__self__)}.{value.__name__}"
    elif depth and type(value).__repr__ is object.__repr__:
        public = {key: item for key, item in getattr(value, "__dict__", {}).items() if not key.startswith("_")}
        text = f"{name}({', '.join(f'{key}={inner(item)}' for key, item in public.items())})"
    else:
        text = repr(value)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(text.split()))


def _field_labels(instance: Any, label_of: Callable[[Any], str]) -> list[str]:
    """The text "name=value" for each field of a dataclass, except for an `ADDED` field at its default."""
    labels = []
    for option in _fields_in_released_order(type(instance)):
        text = label_of(getattr(instance, option.name, None))
        # A subclass may have changed the default by a plain class attribute.
        default = getattr(type(instance), option.name, None)
        if option.repr and (option.metadata != ADDED or text != label_of(default)):
            labels.append(f"{option.name}={text}")
    return labels


def _fields_in_released_order(kind: type) -> list[Field[Any]]:
    """The fields of a dataclass, in the order that they would have without any base that has only `ADDED` fields.

    A dataclass lists its bases' fields first. So a new base would otherwise reorder the labels of stored runs.
    """
    names: list[str] = []
    for base in reversed(kind.__mro__):
        if "__dataclass_fields__" in vars(base):
            own = [option for option in fields(base) if option.name in inspect.get_annotations(base)]
            if any(option.metadata != ADDED for option in own):
                names += [option.name for option in own]
    names += [option.name for option in fields(kind)]
    return sorted(fields(kind), key=lambda option: names.index(option.name))
