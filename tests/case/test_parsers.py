"""Expressions, durations, and the limits on TOML."""

import math
import re
import resource
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.processes import ROOT, finish, started

from pdrlogse.case.durations import parse_duration, slurm_duration
from pdrlogse.case.expressions import Expression, constant
from pdrlogse.case.text import decode, parse_toml, parse_value
from pdrlogse.errors import InputError


def _joined(children):
    operations = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__}
    binary = st.tuples(children, st.sampled_from("+-*"), children).map(
        lambda t: (f"({t[0][0]} {t[1]} {t[2][0]})", operations[t[1]](t[0][1], t[2][1]))
    )
    return binary | children.map(lambda t: (f"tanh({t[0]})", math.tanh(t[1])))


LEAVES = st.floats(-9, 9).map(lambda x: (f"({x!r})", x)) | st.just(("x", 0.75))


@given(st.recursive(LEAVES, _joined, max_leaves=8))
def test_expression_has_the_value_it_was_built_with(built):
    text, value = built
    assert Expression(text, 1)(0.75) == pytest.approx(value, rel=1e-9, abs=1e-9)


@given(st.text("xpi()+-*/^.,0123456789dej _[]'\\:=", max_size=12) | st.text(max_size=8))
def test_any_text_is_a_number_or_a_value_error(text):
    try:
        value = Expression(text, 1)(np.float64(0.5))
    except ValueError:
        return
    assert isinstance(value, np.float64 | np.complex128)


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2^2", -4), ("2^3^2", 512), ("2*3^2", 18), ("1.5D+2", 150), ("007", 7), ("abs(3+4i)", 5)],
)
def test_constants(text, value):
    assert constant(text) == value


def test_matlab_spelling():
    x = np.array([1.0, 2.0])
    assert np.array_equal(Expression("x.^2 .* exp(1i*x)./2", 1)(x), x**2 * np.exp(1j * x) / 2)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "open('case.toml')",
        "x.real",
        "().__class__",
        "[1][0]",
        "(lambda: 1)()",
        "[i for i in x]",
        "'a' * 3",
        "exp(x, x)",
        "exp(x=1)",
        "(y := 1)",
        "1 << 99",
        "True",
        "1 # 2",
    ],
)
def test_only_arithmetic_is_allowed(text):
    with pytest.raises(ValueError, match=r"allowed|unknown|takes|formula"):
        Expression(text, 1)


def test_bombs_are_refused_under_a_cap_on_memory_and_time():
    script = """
from pdrlogse.case.expressions import Expression
for text in ["9**9**9", "x + 9^9^9^9", "9" * 1999, "1e999", "(" * 900 + "1" + ")" * 900,
             "-" * 1900 + "1", "x+" * 900 + "x", "1+" * 10**6 + "1"]:
    try:
        Expression(text, 1)
    except ValueError:
        print("refused")
"""

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (5, 5))

    with started([sys.executable, "-c", script], {"OMP_NUM_THREADS": "1"}, preexec_fn=cap) as child:
        assert finish(child).split() == ["refused"] * 8


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90s", 90),
        ("45m", 2700),
        ("1.5H", 5400),
        ("1h30min", 5400),
        ("2d", 172800),
        ("30", 1800),
        ("30:15", 1815),
        ("2:00:01", 7201),
        ("1-12", 129600),
        ("1-12:30", 131400),
        ("1-12:00:00", 129600),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@given(st.integers(1, 10**6))
def test_slurm_durations_round_up_to_minutes(seconds):
    assert parse_duration(slurm_duration(seconds)) == 60 * math.ceil(seconds / 60)
    assert parse_duration(f"{seconds // 3600}h{seconds % 3600}s") == seconds


@given(st.text("0123456789:-.hmsd ", max_size=12))
def test_any_text_is_a_positive_duration_or_a_value_error(text):
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        assert "90s" in str(error)
    else:
        assert 0 < seconds < math.inf


DEEP_KEY = ".".join(["a"] * 5000)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{DEEP_KEY} = 1", "10 dotted parts"),
        (f"[{DEEP_KEY}]", "10 dotted parts"),
        (f"[[{DEEP_KEY}]]", "10 dotted parts"),
        (" . ".join(['"a"'] * 5000) + " = 1", "10 dotted parts"),
        (f"b = [{{c = 1, {DEEP_KEY} = 1}}]", "10 dotted parts"),
        ("a" * 5000 + " = 1", "200 characters"),
        ("b = " + "{a = " * 5000 + "1" + "}" * 5000, "10 deep"),
        ("b = " + "[" * 300 + "]" * 300, "10 deep"),
        ('b = "open', "quote is not closed"),
    ],
    ids=lambda text: text[:20],
)
def test_toml_beyond_the_limits_is_refused_with_its_line(line, message):
    with pytest.raises(InputError, match=f"case.toml, line 2: .*{message}") as refusal:
        parse_toml(f"first = 1\n{line}\n", "case.toml")
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize("text", [f"{{{DEEP_KEY} = 1}}", "[" * 300 + "]" * 300], ids=len)
def test_settings_have_the_same_limits(text):
    with pytest.raises(InputError, match="at most 10"):
        parse_value(text)


def test_dots_and_brackets_outside_keys_do_not_count():
    text = f'a = "{DEEP_KEY}"  # {DEEP_KEY} [[[[[[[[[[[[\nb = [{"0.5, " * 300}]\nc = """"x"\n"""'
    assert parse_toml(text, "case.toml") == {"a": DEEP_KEY, "b": [0.5] * 300, "c": '"x"\n'}


@pytest.mark.parametrize("text", ["f.npz:u[:,2]", "f.npy:[-1]", "f.h5:re=/1/uR[0],im=/1/uI[0]"])
def test_a_selection_from_a_file_needs_no_quotes_as_a_setting(text):
    assert parse_value(text) == text


def test_line_ends():
    assert decode(b"a\r\nb\r\r\nc\r\rd\n") == "a\nb\nc\n\nd\n"


def test_no_pattern_repeats_a_group_possessively():
    """Python 3.11.2 matches those wrongly, and a later one would not show it."""
    sources = (ROOT / "pdrlogse").rglob("*.py")
    assert [file for file in sources if re.search(r"(?<!\\)\)[*+?]\+", file.read_text())] == []
