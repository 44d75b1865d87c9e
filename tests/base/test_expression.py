import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femgrass.base.errors import InputError
from femgrass.base.expression import MAX_LENGTH, MAX_NESTING, Expression, number, parse

X, Y = np.array([-1.5, -0.25, 0.5, 2.0]), np.array([0.5, 3.0, -2.0, 1.0])
VALUES = {"x": X, "y": Y, "r": np.hypot(X, Y)}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def value(text):
    return parse(text, VALUES)(VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5*(x^2+y^2)", 0.5 * (X**2 + Y**2)),
        ("-1/r", -1 / np.hypot(X, Y)),
        ("where(x<0,1,10)", [1, 1, 10, 10]),
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("1-2-3", -4),
        ("8/2/2", 2),
        ("1e-3 + .5 + 2.", 2.501),
        ("-1 < x <= 0.5", [0, 1, 1, 0]),
        ("x > 0 & y > 0 | x < -1", [1, 0, 0, 1]),
        ("not x > 0 and y > 1", [0, 1, 0, 0]),
        ("(x > 0) + (y > 0) - (x > 1)", [1, 1, 1, 1]),
        ("max(abs(x), 1) * cos(pi)", [-1.5, -1, -1, -2]),
        ("−x² + 2×y³\u00a0·\tπ\n", -(X**2) + 2 * Y**3 * np.pi),
        ("where(x > 0, sqrt(x), 0)", [0, 0, 0.5**0.5, 2**0.5]),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, expected):
    np.testing.assert_allclose(value(text), expected, rtol=1e-14)


def test_undefined_values_are_not_hidden_by_a_comparison():
    assert np.isnan(value("where(sqrt(x) > 1, 1, 2)")).tolist() == [True, True, False, False]
    assert np.isinf(value("9^9^9^9"))


def test_brackets_make_vectors_and_matrices():
    rows = parse("[[1, x], [x, max(2, 3)]]", ["x"])
    assert [[entry({"x": 5}) for entry in row] for row in rows] == [[1, 5], [5, 3]]


@pytest.mark.parametrize(
    ("text", "degree"),
    [("sqrt(2)*pi", 0), ("x/3-y", 1), ("y*(x^2-y^2/3)", 3), ("(x*y)^(1+1)", 4), ("1/x", np.inf), ("x^.5", np.inf)],
)
def test_polynomials_know_their_degree(text, degree):
    assert parse(text, "xy").degree({"x": 1, "y": 1}) == degree


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "a value is missing at the end"),
        ("2x", "an operator is missing before 'x' at column 2"),
        ("x(1+y)", "x is not a function"),
        ("(x+1", "')' is missing at the end"),
        ("x+1)", "unexpected ')' at column 4"),
        ("x+*y", "expected a value, found '*' at column 3"),
        ("1,5", "write decimals with a point"),
        ("x+q", "unknown name 'q' at column 3 of 'x+q'; the names are x, y, r, pi, e"),
        ("Sqrt(x)", "did you mean sqrt?"),
        ("sin", "needs arguments"),
        ("where(x,1)", "where takes 3 arguments, not 2"),
        ("where(x=0,1,2)", "write == to compare"),
        ("[[[1]]]", "expected a value, found '['"),
        ("x.real", "unexpected '.'"),
        ("__import__('os')", "unknown function '__import__'"),
        ("x\x1b[2J", r"unexpected '\x1b'"),
    ],
)
def test_errors_point_at_the_cause(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        value(text)


def test_limits_are_exact():
    assert value("(" * MAX_NESTING + "1" + ")" * MAX_NESTING) == 1
    assert value("1" + "+1" * (MAX_LENGTH // 2 - 1) + " ") == MAX_LENGTH // 2
    with pytest.raises(InputError, match="limit is 4,000"):
        value("1" * (MAX_LENGTH + 1))


@pytest.mark.parametrize("text", ["(" * 51 + "1" + ")" * 51, "-" * 3000 + "1", "2^" * 1000 + "2", "sin(" * 900])
def test_deep_nesting_is_refused(text):
    with pytest.raises(InputError, match="nesting deeper than 50"):
        value(text)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("|x|", "found '|' at column 1 of '|x|'; write abs(x)"),
        ("x % 2", "mod(a, b)"),
        ("x if x > 0 else 0", "where("),
        ("x > 0 ? 1 : 0", "where("),
        ("x > 0 && y > 0", "a single &"),
        ("x[0]**2", "x, y and z"),
        ("np.sin(x)", "without a module"),
        ("ln(x)", "log is"),
        ("1j*x", "real"),
    ],
)
def test_habit_of_another_language_is_told_the_spelling(text, remedy):
    with pytest.raises(InputError) as refusal:
        value(text)
    assert remedy in str(refusal.value)


def test_nested_chains_cannot_grow_exponentially():
    with pytest.raises(InputError, match="chains"):
        value("0<(" * 24 + "x" + ")<1" * 24)


def test_number_takes_constant_formulas_only():
    assert number("pi/2") == np.pi / 2
    for text in ("1/0", "[1]", "x"):
        with pytest.raises(InputError):
            number(text)


def combine(children):
    """Formulas as (text, binding of the outermost operator, value), with only the brackets that they need."""

    def join(left, operator, right):
        symbol, binding, function = operator
        first = left[0] if left[1] >= binding else f"({left[0]})"
        second = right[0] if right[1] > binding else f"({right[0]})"
        with np.errstate(all="ignore"):
            return f"{first}{symbol}{second}", binding, function(left[2], right[2])

    operators = st.sampled_from([("+", 1, np.add), (" - ", 1, np.subtract), ("*", 2, np.multiply), ("/", 2, np.divide)])
    negated = children.map(lambda child: (f"-{child[0]}" if child[1] > 2 else f"-({child[0]})", 3, -child[2]))
    squared = children.map(lambda child: (f"{child[0]}^2" if child[1] > 4 else f"({child[0]})^2", 4, child[2] ** 2))
    return st.builds(join, children, operators, children) | negated | squared


leaves = st.sampled_from([("x", 5, X), ("y", 5, Y)]) | st.floats(0.01, 9).map(lambda v: (repr(v), 5, np.float64(v)))


@seeded
@given(st.recursive(leaves, combine, max_leaves=12))
def test_a_printed_formula_parses_to_its_value(formula):
    np.testing.assert_allclose(value(formula[0]), formula[2], rtol=1e-12)


WORDS = [*"xyr12.e+-*/^()[],<>=&| ", "where(", "sin(", "not ", "1e999", "²"]


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_gives_numbers_or_a_short_printable_error(text):
    try:
        result = parse(text, VALUES)
    except InputError as error:
        assert str(error).isprintable() and len(str(error)) < 900
    else:
        assert isinstance(result, list) or (isinstance(result, Expression) and result(VALUES).dtype == float)
