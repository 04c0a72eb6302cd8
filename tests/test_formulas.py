"""The expression parser, and formulas as MathML."""

import math
import re
from xml.etree import ElementTree

import pytest
from fishopt.models import InputError
from fishopt.models.formulas.expressions import FLOATS, parse
from fishopt.reports.kit.formulas import typeset
from hypothesis import given
from hypothesis import strategies as st

VALUES = {"x": 3.0, "E": 2.0, "lambda": 0.5, "δ": 0.25}


def value_of(text):
    return parse(text).evaluate(VALUES, FLOATS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("12/x/E", 2),
        ("12/x*E", 8),
        ("1 - x - E", -4),
        ("x - -E", 5),
        ("lambda*E + δ", 1.25),
        ("ln(exp(E)) + log(1) + sqrt(9)", 5),
        ("sin(pi/2) + cos(0) + tanh(0)", 2),
        ("1 − x × E ÷ 4", -0.5),
        ("x² + 1.5×10⁻¹", 9.15),
        ("1_000 + .5 + 2. + 1E1", 1012.5),
        ("x\u00a0+\n\tE", 5),
    ],
)
def test_formulas_mean_what_they_do_on_paper(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2x", "type 2*x"),
        ("2(x + 1)", "type 2*("),
        ("1,42", "type 1.42"),
        ("1,8e-6", "type 1.8e-6"),
        ("1,000,000", "type 1000000"),
        ("355,000", "355.000 or 355000"),
        ("1 000", "no spaces"),
        ("5%", "0.05"),
        ("(x + 1", "never closed"),
        ("x +", "ends too soon"),
        ("[x]", "round brackets"),
        ("", "empty"),
        ("1e999", "too large"),
        ("max(x)", "type max(a, b, ...)"),
        ("mod(t)", "type mod(a, b)"),
        ("abs(x, 1)", "type abs(a)"),
        ("pow(x, 2)", "type a^b"),
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("(" * 101 + "x" + ")" * 101, "100 levels"),
        ("-" * 5000 + "x", "100 levels"),
        ("x^" * 5000 + "x", "100 levels"),
        ("x+" * 100_001 + "x", "100,000 nodes"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_formula_says_what_to_type(text, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        parse(text)


def combine(children):
    binary = st.builds("{} {} {}".format, children, st.sampled_from("+-*/"), children)
    return binary | st.builds(str.format, st.sampled_from(["({})", "-{}", "tanh({})", "({})**2"]), children)


FORMULAS = st.recursive(st.sampled_from(["x", "E", "1.5", "7.0"]), combine, max_leaves=12)


@given(FORMULAS)
def test_the_parser_agrees_with_python(text):
    try:
        expected = eval(text, {"tanh": math.tanh}, VALUES)
    except ZeroDivisionError:
        with pytest.raises(ZeroDivisionError):
            value_of(text)
    else:
        assert value_of(text) == expected


@given(st.text("x2e.,()+-*/^ _²−'[lnexp", max_size=12) | st.text(max_size=12))
def test_any_text_parses_or_is_bad_input(text):
    try:
        assert parse(text).size >= 1
    except InputError as error:
        assert str(error)


def read_back(element):
    """MathML as a reader would take it: only what is printed groups terms, so an <mrow> adds no brackets."""
    parts = [read_back(child) for child in element]
    if element.tag == "mfrac":
        return f"(({parts[0]})/({parts[1]}))"
    if element.tag == "msup":
        return f"{parts[0]}**({parts[1]})"
    if element.tag == "mspace":
        return "*"
    return "".join(parts) or element.text.replace("−", "-").replace("·", "*")


@given(FORMULAS)
def test_typeset_mathematics_has_the_same_value(text):
    try:
        expected = value_of(text)
    except ZeroDivisionError:
        return
    assert value_of(read_back(ElementTree.fromstring(typeset(text)))) == pytest.approx(expected, abs=1e-9)


def test_typesetting_keeps_the_users_symbols_and_order():
    printed = ElementTree.fromstring(typeset("p*h - delta*Emax + x0"))
    assert list(printed.itertext()) == ["p", "h", "−", "δ", "E", "max", "+", "x", "0"]


def test_the_deepest_formula_allowed_can_be_typeset():
    assert typeset("1 - x/(" * 99 + "x" + ")" * 99).count("<mfrac>") == 99
