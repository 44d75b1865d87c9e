import json
from decimal import Decimal

import numpy as np
import pytest

import femgrass as fg
from femgrass.base.strict_json import to_json
from femgrass.report.solution import common_format, print_solution, supported
from femgrass.report.text import complain, print_table


def test_narrow_terminal_costs_no_digit(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    print_table(["first", "second"], [["1.23456789012", "[bold]:smile:"]])
    assert capsys.readouterr().out.split()[-2:] == ["1.23456789012", "[bold]:smile:"]


def test_long_message_keeps_its_beginning_and_its_end(capsys):
    complain("error", f"cause {'name, ' * 10_000} remedy")
    message = capsys.readouterr().err
    assert message.startswith("error: cause")
    assert message.endswith("remedy\n")
    assert len(message) < 2000


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-1e-14, 9.87654, 39.5], ["0.00", "9.88", "39.50"]),
        ([2e-3, 39.5], ["2.000e-03", "3.950e+01"]),
        ([-5e18, 1e19], ["-5.000e+18", "1.000e+19"]),
    ],
)
def test_one_format_suits_the_whole_column(values, expected):
    assert [format(value, common_format(np.array(values), 4)) for value in values] == expected


@pytest.mark.parametrize("scale", [1, -1, 1e18])
def test_printed_bounds_are_rounded_outwards(capsys, scale):
    values = scale * np.array([1 / 3, 2 / 3])
    fields = dict.fromkeys(("eigenvalues", "lower_bounds", "upper_bounds"), values)
    result = fg.Result(
        **fields,
        vectors=np.eye(2),
        residuals=np.zeros(2),
        energy=1,
        status="converged",
        method="cg",
        history=((0, 1, 0),),
    )
    print_solution(result, "thirds", 0, resumed=False)
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.strip()[:1].isdigit()]
    for value, (_, _, lower, upper, _) in zip(values, rows, strict=True):
        assert Decimal(lower) < Decimal(value) < Decimal(upper)
        assert float(upper) - float(lower) < 1e-9 * abs(value)


def test_json_has_no_nan():
    content = {"a": np.array([[1.5, np.nan]]), "b": (np.float32(np.inf), np.int64(2), np.True_)}
    assert json.loads(to_json(content)) == {"a": [[1.5, None]], "b": [None, 2, True]}


@pytest.mark.parametrize(
    ("values", "errors", "expected"),
    [
        ([9.6397238440, 15.197251926], [1e-12, 3e-5], ["9.63972384", "15.1973"]),
        ([3e-13, 9.8696044], [8e-13, 0.4], ["0.000000000", "10"]),
        ([1.23456789e12, 5.4321e12], [4e7, 2e11], ["1.2346e+12", "5e+12"]),
        ([4339.8, 5000.0], [60, np.inf], ["4.3e+03", "-"]),
        ([2e-13], [7e-13], ["0"]),
    ],
)
def test_no_digit_is_printed_that_the_error_does_not_support(values, errors, expected):
    values = np.array(values)
    assert [text.strip() for text in supported(values, np.array(errors), common_format(values, 10))] == expected
