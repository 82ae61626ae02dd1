import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torchsaea import InputError
from torchsaea.common import limits
from torchsaea.problems.expressions.arithmetic import Expression
from torchsaea.problems.expressions.logic import condition

FUZZ = settings(max_examples=300, deadline=None, derandomize=True, database=None)
VALUES = {"a": 2.0, "b": 0.5, "yield": 7.0, "flow rate": 3.0, "µ": 4.0, "e": 9.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a - b - 1", 0.5),
        ("a / b / 4", 1),
        ("-a ** 2", -4),
        ("a ** 3 ** 2", 512),
        ("2e1 + e + .5", 29.5),
        ("yield * `flow rate` − µ", 17),
        ("max(a, b, 3) + min(a, b) + abs(-a) + sqrt(µ) + log(exp(1)) + log10(100)", 10.5),
        ("cos(pi)", -1),
        (" a\n + 007", 9),
        ("9 ** 9 ** 9 ** 9", math.inf),
    ],
)
def test_values(text, value):
    assert Expression(text)(VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('x') <= 1", "Unknown function '__import__'"),
        ("a.real <= 1", "a has no numeric properties"),
        ("a[0] <= 1", "no meaning"),
        ("a <= 1 # and b <= 1", "no meaning"),
        ("a ^ 2 <= 1", r"power as \*\*"),
        ("a = 1", "Compare with =="),
        ("a <= 1 & b <= 1", "with and or with or"),
        ("a <= 'b'", "is text"),
        ("a <= 10k", "no unit"),
        ("a <= 1,5", "decimal point"),
        ("a <= 0x10", "not valid"),
        ("(a <= 1) <= 1", "not valid"),
        ("`a`(1) <= 1", "not valid"),
        ("max(*a, b) <= 1", "not valid"),
        ("sqrt(a, b) <= 1", "one argument"),
        ("max(a) <= 1", "two or more"),
        ("a <= 1e999", "too large"),
        ("a + b", "compares nothing"),
        ("", "must be text"),
        ("a+" * limits.EXPRESSION_LENGTH + "1<=1", "longer than the limit"),
        ("-" * 50 + "a <= 1", "nested more than 40"),
        ("-" * 9000 + "a <= 1", "too many"),
        ("(" * 4000 + "a" + ")" * 4000 + "<= 1", "not valid|too many"),
    ],
    ids=lambda value: value[:30],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        condition(text, {})


def test_a_long_sum_is_not_deep():
    form = Expression(" + ".join(f"{index} * x{index}" for index in range(600))).linear()
    assert form.coefficients == {f"x{index}": index for index in range(600)}


PIECES = [*"ab1()+-*/<>=,`. e_'\"[]\\\n\0", "**", "<=", "==", "max(", "sqrt(", "1e308", "lambda", "not", "if", "_0"]


@FUZZ
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(PIECES), max_size=14).map("".join)))
def test_any_text_gives_numbers_or_an_input_error(text):
    for whole in (text, f"{text} <= 1"):
        with contextlib.suppress(InputError):
            for one in condition(whole, {}).comparisons:
                for side in (one.small, one.large):
                    assert np.asarray(side(dict.fromkeys(side.names, 0.3))).dtype == float
                    side.linear()


TREES = st.recursive(
    st.sampled_from(["a", "b", "1.5", "3.0"]),
    lambda inner: st.builds(
        str.format, st.sampled_from(["{} + {}", "{} - ({})", "{} * {}", "({}) / {}", "-{} - {}"]), inner, inner
    ),
)


@FUZZ
@given(TREES)
def test_it_agrees_with_python_and_with_its_own_linear_form(text):
    values, expression = {"a": 0.37, "b": -1.9}, Expression(text)
    with contextlib.suppress(ZeroDivisionError):
        assert expression(values) == eval(text, dict(values))
        if form := expression.linear():
            total = form.constant + sum(c * values[name] for name, c in form.coefficients.items())
            assert total == pytest.approx(expression(values), rel=1e-9, abs=1e-9)
