"""Arithmetic that users write as text. It is parsed into a tree of a few kinds of node, and never run as code."""

import ast
import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from torchsaea.common import limits
from torchsaea.common.errors import InputError, unknown

# Each with its number of arguments, or None for two or more.
FUNCTIONS: dict[str, tuple[Any, int | None]] = {
    **{name: (getattr(np, name), 1) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    "min": (np.minimum, None),
    "max": (np.maximum, None),
    "count": (np.add, None),
}
_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
_COMPARISONS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}
_TYPED = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*", "≠": "!="})
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|`(?P<quoted>[^`]+)`"
    r"|'(?P<single>[^']*)'|\"(?P<double>[^\"]*)\""
    r"|(?P<word>[^\W\d]\w*(?:\.\w+)*)(?P<call>\s*\()?|(?P<symbol>\*\*|[<>=!]=|[-+*/(),<>≤≥≠−×])|(?P<other>\S)"
)
_NEXT_OPERAND = re.compile(r"\s*[\w(\[`]")
_HINTS = {
    "^": " Write a power as **.",
    "=": " Compare with ==, <= or >=.",
    "`": " A backtick is never closed.",
    **dict.fromkeys("&|", " Join comparisons with and or with or."),
    **dict.fromkeys("'\"", " A quotation mark is never closed."),
    **dict.fromkeys("‘’“”„", " Use straight quotation marks."),
}


class _Fold(NamedTuple):
    """`first`, then each function in turn, with its operand if it takes one. So a long sum is not a deep tree."""

    first: "_Node"
    steps: tuple[tuple[Any, "_Node | None"], ...]


class _Count(_Fold):
    """The sum of the absolute signs of its arguments."""


class Quoted(str):
    """Text in quotation marks, which can only be an option."""


_Node = float | str | _Fold


class Linear(NamedTuple):
    coefficients: dict[str, float]
    constant: float


class Expression:
    """Numbers, names, + - * / ** and `FUNCTIONS`. `pi` is the number, unless it is among the `known` names."""

    _tree: _Node

    def __init__(self, text: str, known: Collection[str] = ()) -> None:
        parsed = parse(text, known)
        if not isinstance(parsed, Chain) or parsed.signs:
            raise InputError(f"{text!r:.200} is a comparison, but a formula is wanted here.")
        self._tree = parsed.sides[0].as_number(text)._tree

    @staticmethod
    def of(tree: _Node) -> "Expression":
        """That of a name or a number, with no parsing."""
        made = Expression.__new__(Expression)
        made._tree = tree
        return made

    @property
    def leaf(self) -> float | str | None:
        """The name, number or `Quoted` text, if it is no more than that."""
        return None if isinstance(self._tree, _Fold) else self._tree

    @property
    def counted(self) -> list[str] | None:
        """The arguments, if it is count(...) of names and no more."""
        if not isinstance(tree := self._tree, _Count):
            return None
        signs = [tree.first, *(operand for _, operand in tree.steps)]
        names = [one.first for one in signs if isinstance(one, _Fold) and isinstance(one.first, str)]
        return names if len(names) == len(signs) else None

    def as_number(self, text: str) -> "Expression":
        """Itself, unless it has quoted text. `text` is what it was written in."""
        for name in self.names:
            if isinstance(name, Quoted):
                raise InputError(
                    f"In {text!r:.200}: '{name:.60}' is text, which can only be compared with a choice, by == or !=. "
                    "A name with spaces goes in `backticks`."
                )
        return self

    @property
    def names(self) -> list[str]:
        """In the order in which they first appear."""
        return list(dict.fromkeys(_names(self._tree)))

    @property
    def size(self) -> int:
        """How many names it has, with repeats."""
        return len(_names(self._tree))

    def replacing(self, name: str, formula: "Expression") -> "Expression":
        return Expression.of(_replaced(self._tree, name, formula._tree))

    def with_blanks(self, leaves: list[float | str]) -> "Expression":
        """Its form, with a blank for each name and number. Those are appended to `leaves`, and blank "i" is leaf i."""
        return Expression.of(_blanked(self._tree, leaves))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._tree == other._tree

    def __hash__(self) -> int:
        return hash(self._tree)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Its value, for numbers or for arrays of one shape. It is NaN where it is not defined."""
        with np.errstate(all="ignore"):
            return _walk(self._tree, lambda leaf: np.asarray(values[leaf], float) if isinstance(leaf, str) else leaf)

    def linear(self) -> Linear | None:
        """Its coefficients, if it is a sum of multiples of names."""
        with np.errstate(all="ignore"):
            return _linear(self._tree)


class Chain(NamedTuple):
    """Such as 1 <= a <= 2. A formula is a chain of one side."""

    sides: list[Expression]
    signs: list[str]

    @property
    def links(self) -> list[tuple[Expression, str, Expression]]:
        return list(zip(self.sides, self.signs, self.sides[1:], strict=False))


class Joined(NamedTuple):
    """Parts with `and` between them, or with `or`."""

    word: str
    parts: "list[Chain | Joined]"


def parse(text: str, known: Collection[str]) -> Chain | Joined:
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"An expression must be text, such as 'a + b', not {text!r:.200}.")
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"{text!r:.60}... is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters.")
    leaves: list[_Node] = []
    try:
        # Python sees only stand-ins, so that a name may be one of its keywords, such as yield.
        body = ast.parse(" ".join(_stand_in(token, leaves, known) for token in _TOKEN.finditer(text)), mode="eval").body
        return _logic(body, leaves, 0)
    except InputError as error:
        raise InputError(f"In {text!r:.200}: {error}") from None
    except (SyntaxError, KeyError):
        raise InputError(
            f"{text!r:.200} is not valid arithmetic. Write a product with *, a number with no unit and with a "
            "decimal point, and a name with spaces in `backticks`."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(f"{text!r:.60}... has too many terms or brackets.") from None


def _stand_in(token: re.Match[str], leaves: list[_Node], known: Collection[str]) -> str:
    if other := token["other"]:
        raise InputError(f"{other!r} has no meaning.{_HINTS.get(other, ' A name that has it goes in `backticks`.')}")
    if token["symbol"]:
        return token["symbol"].translate(_TYPED)
    if token["word"] in ("and", "or") and token["word"] not in known:
        return token[0]
    if (
        token["word"] in ("not", "in")
        and token["word"] not in known
        and _NEXT_OPERAND.match(token.string, token.end("word"))
    ):
        raise InputError(f"there is no {token['word']!r}. Write it with ==, != and or, as in a == 'x' or a == 'y'.")
    if token["call"]:
        if token["word"] not in FUNCTIONS:
            raise unknown("function", token["word"], FUNCTIONS)
        return f"{token['word']}("
    if token["number"]:
        if not math.isfinite(float(token["number"])):
            raise InputError(f"{token['number']:.40} is too large.")
        leaves.append(float(token["number"]))
    elif token["word"] == "pi" and "pi" not in known:
        leaves.append(math.pi)
    else:
        if "." in (token["word"] or "") and token["word"] not in known:
            raise _unknown_property(token["word"], known)
        leaves.append(token["quoted"] or token["word"] or Quoted(token["single"] or token["double"] or ""))
    return f"_{len(leaves) - 1}"


def _unknown_property(name: str, known: Collection[str]) -> InputError:
    owner = name.partition(".")[0]
    if properties := [other for other in known if other.startswith(f"{owner}.")]:
        return InputError(f"{unknown('numeric property', name, properties)!s:.600}")
    return InputError(f"{owner} has no numeric properties. A name that has a point goes in `backticks`.")


def _logic(node: ast.expr, leaves: list[_Node], depth: int) -> Chain | Joined:
    if isinstance(node, ast.BoolOp):
        word = "and" if isinstance(node.op, ast.And) else "or"
        return Joined(word, [_logic(part, leaves, depth + 1) for part in node.values])
    chain = node if isinstance(node, ast.Compare) else ast.Compare(node, [], [])
    sides = [Expression.of(_tree(side, leaves, depth)) for side in (chain.left, *chain.comparators)]
    return Chain(sides, [_COMPARISONS[type(sign)] for sign in chain.ops])


def _tree(node: ast.expr, leaves: list[_Node], depth: int) -> _Node:
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(f"it is nested more than {limits.EXPRESSION_DEPTH} deep.")
    steps: list[tuple[Any, _Node | None]] = []
    while isinstance(node, ast.BinOp):
        steps.append((_OPERATORS[type(node.op)], _tree(node.right, leaves, depth + 1)))
        node = node.left
    if steps:
        return _Fold(_tree(node, leaves, depth + 1), tuple(reversed(steps)))
    if isinstance(node, ast.Name):
        return leaves[int(node.id[1:])]
    if isinstance(node, ast.UnaryOp):
        return _Fold(_tree(node.operand, leaves, depth + 1), ((np.multiply, -1.0),) * isinstance(node.op, ast.USub))
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
        function, count = FUNCTIONS[node.func.id]
        if node.func.id == "count" and node.args:
            signs = [_Fold(_tree(one, leaves, depth + 1), ((np.sign, None), (np.abs, None))) for one in node.args]
            return _Count(signs[0], tuple((function, other) for other in signs[1:]))
        if len(node.args) != count and (count or len(node.args) < 2):
            raise InputError(f"{node.func.id} takes {'one argument' if count else 'two or more arguments'}.")
        first, *others = (_tree(argument, leaves, depth + 1) for argument in node.args)
        return _Fold(first, tuple((function, other) for other in others) or ((function, None),))
    raise SyntaxError


def _names(node: _Node | None) -> list[str]:
    if isinstance(node, _Fold):
        return [name for part in (node.first, *(operand for _, operand in node.steps)) for name in _names(part)]
    return [node] if isinstance(node, str) else []


def _replaced(node: _Node, name: str, tree: _Node) -> _Node:
    if not isinstance(node, _Fold):
        return tree if node == name else node
    steps = [(function, part if part is None else _replaced(part, name, tree)) for function, part in node.steps]
    return type(node)(_replaced(node.first, name, tree), tuple(steps))


def _blanked(node: _Node, leaves: list[float | str]) -> _Node:
    if not isinstance(node, _Fold):
        leaves.append(node)
        return str(len(leaves) - 1)
    first = _blanked(node.first, leaves)
    steps = [(function, part if part is None else _blanked(part, leaves)) for function, part in node.steps]
    return type(node)(first, tuple(steps))


def _walk(node: _Node, leaf: Callable[[Any], Any], apply: Callable[..., Any] = np.ufunc.__call__) -> Any:
    def step(value: Any, action: tuple[Any, _Node | None]) -> Any:
        function, operand = action
        return apply(function, value) if operand is None else apply(function, value, _walk(operand, leaf, apply))

    return reduce(step, node.steps, _walk(node.first, leaf, apply)) if isinstance(node, _Fold) else leaf(node)


def _linear(node: _Node) -> Linear | None:
    return _walk(node, lambda leaf: Linear({leaf: 1.0}, 0.0) if isinstance(leaf, str) else Linear({}, leaf), combined)


def combined(function: Any, *parts: Linear | None) -> Linear | None:
    """`function` of linear forms, if that is linear too."""
    forms = [part for part in parts if part is not None]
    if len(forms) < len(parts):
        return None
    a, b, constant = forms[0], forms[-1], float(function(*(form.constant for form in forms)))
    if not a.coefficients and not b.coefficients:
        return Linear({}, constant)
    if function in (np.add, np.subtract):
        changed = {name: float(function(a.coefficients.get(name, 0), c)) for name, c in b.coefficients.items()}
        return Linear(a.coefficients | changed, constant)
    if function is np.multiply and not a.coefficients:
        a, b = b, a
    if function in (np.multiply, np.divide) and not b.coefficients:
        return Linear({name: float(function(c, b.constant)) for name, c in a.coefficients.items()}, constant)
    return None
