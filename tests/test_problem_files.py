"""Problem files as people save them, good and bad."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from fishopt.data import bundled_names, load_problem, problem_text, saved_options
from fishopt.models import Control, InputError, Objective, Problem, State
from fishopt.models.errors import InputWarning
from hypothesis import given
from hypothesis import strategies as st

CLEAN = """title = "Pêche côtière"
harvest = "h"

[parameters]
r = 1.42
K = 1e6
a = -0.5

[definitions]
h = "E*x"

[states.x]
initial = "K/2"
rate = "r*x*(1 - x/K) - h"

[controls.E]
min = 0
max = 2

[objective]
maximize = "h + a*E^2"
horizon = 1
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "mine.toml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return load


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_do_not_matter(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Промысел трески в Баренцевом море", "cp1251"),
        ("Αλιεία σαρδέλας στο Αιγαίο πέλαγος", "cp1253"),
        ("日本海のマイワシ漁業の管理", "cp932"),
        ("Prix en € – “côte”", "cp1252"),
    ],
)
def test_windows_code_pages(load, title, encoding):
    with pytest.warns(InputWarning, match=f"guessed as .* line 1 reads .*{title}"):
        assert load(edited("Pêche côtière", title).encode(encoding)).title == title


def test_a_wrong_guess_at_a_code_page_is_shown(fishopt, tmp_path):
    (tmp_path / "polish.toml").write_bytes(edited("Pêche côtière", "Połów").encode("cp1250"))
    run = fishopt("new", tmp_path / "copy.toml", "--from", tmp_path / "polish.toml")
    assert run.code == 0 and "guessed as cp1252" in run.stderr and "Po³ów" in run.stderr


@pytest.mark.parametrize("title", [r"\beta, \tau, \rho, \nu and \frac{1}{2}", r"\alpha at 5\%", r"C:\users\temp"])
@pytest.mark.parametrize("quotes", ['"', '"""', "'"])
def test_a_title_keeps_its_backslashes(load, title, quotes):
    problem = load(edited('"Pêche côtière"', quotes + title + quotes))
    assert problem.title == title and load(problem_text(problem)) == problem


def test_escapes_that_are_meant_are_still_read(load):
    assert load(edited("Pêche côtière", r"\u03b2 \\beta \"a\"\nnext")).title == 'β \\beta "a"\nnext'
    assert load(edited('"E*x"', r'"E*\tx"')).definitions["h"] == "E*\tx"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"E*x"', "“E*x”  # the fleet's catch"),
        ('"E*x"', "‘E*x’"),
        ('"E*x"', '“E*x"'),
        ("a = -0.5", "a = −0.5"),
        ("a = -0.5", "a = -.5"),
        ("title", "```toml\n\ntitle"),
        ("r = 1.42", "r\u00a0=\u00a01.42\u200b"),
        ("K = 1e6", "K = 1×10⁶"),
        ("horizon = 1", "horizon = { min = 1., max = “1” }"),
    ],
)
def test_what_has_one_meaning_is_understood(load, old, new):
    problem, clean = load(edited(old, new)), load(CLEAN)
    assert (problem.values, problem.definitions, problem.horizon_range) == (clean.values, clean.definitions, (1, 1))


def test_greek_keys_need_no_quotes_and_text_beside_them_is_untouched(load):
    text = edited("r = 1.42", "r = 'ρ'\nρ = 1.42").replace("E", "ε").replace('"Pêche côtière"', '"""“a”\nb = −1"""')
    problem = load(text)
    assert (problem.values["r"], list(problem.controls), problem.title) == (1.42, ["ε"], "“a”\nb = −1")


def chain(count, formula):
    return 'h = "E*x"\nd0 = "x"\n' + "".join(f'd{k + 1} = "{formula.format(f"d{k}")}"\n' for k in range(count))


MANY_STATES = "".join(f'[states.s{k}]\ninitial = 0\nrate = "E"\n' for k in range(1000)) + "[controls.E]"
FAULTS = [
    ('"E*x"', '"E*x(1 - x)"', "definitions.h", "type x*(...)"),
    ('"E*x"', '"sqr(x)"', "definitions.h", "did you mean 'sqrt'"),
    ('"E*x"', '"ceil(t)"', "definitions.h", "-floor(-a)"),
    ("r = 1.42", "r = 1,42", "line 5: parameters.r", "type 1.42"),
    ("K = 1e6", "K = 1 000 000", "parameters.K", "no spaces"),
    ("K = 1e6", "K = 1e6 tonnes", "parameters.K", "tonnes"),
    ("K = 1e6", "K =", "parameters.K", "empty"),
    ("K = 1e6", "K: 1e6", "line 6", "name = value"),
    ("K = 1e6", "K = 1e6\nK = 2", "line 7: K = 2", "twice"),
    ("K = 1e6", "K = nan", "parameters.K", "NaN"),
    ("K = 1e6", "K = true", "parameters.K", "must be a number"),
    ("K = 1e6", "K = [1, 2]", "parameters.K", "needs 1 subscript"),
    ("K = 1e6", "K = 2020-01-01", "parameters.K", "must be a number"),
    ("K = 1e6", "K = 0", "states.x.rate", "divides by zero"),
    ("K = 1e6", "K = inf", "states.x.initial", "inf"),
    ("K = 1e6", 'K = "9^9^9"', "parameters.K", "too large"),
    ("K = 1e6", "K = " + "9" * 5000, "parameters.K", "too large"),
    ("K = 1e6", "K = 0x" + "f" * 5000, "parameters.K", "too large"),
    ("K = 1e6", 'K = "log(a)"', "parameters.K", "no real value"),
    ("K = 1e6", 'K = "x"', "parameters.K", "only parameters"),
    ("K = 1e6", "K = 1e6\nt = 1", "parameters.t", "fixed meaning"),
    ("K = 1e6", "K = 1e6\nx = 1", "states.x", "already used"),
    ('"E*x"', "E*x", "definitions.h", 'type h = "E*x"'),
    ('"E*x"', "2x", "definitions.h", "type 2*x"),
    ('"E*x"', '"E*x', "definitions.h", "pair of quotes"),
    ('"E*x"', '"""E*x', "not valid TOML", "never closed"),
    ('"E*x"', '"Ex"', "definitions.h", "type E*x"),
    ('"E*x"', '"e^x"', "definitions.h", "exp(x)"),
    ('"E*x"', '"E*xx1"', "definitions.h", "did you mean 'x'"),
    ('"E*x"', '"E*x*inf"', "definitions.h", "infinite"),
    ('"E*x"', '"g"\ng = "h"', "definitions.", "circular"),
    ('"Pêche côtière"', "My fishery", "title", 'type title = "My fishery"'),
    ('harvest = "h"', 'harvest = "hh"', "harvest", "did you mean 'h'"),
    ("initial", "intial", "states.x.intial", "did you mean 'initial'"),
    ('initial = "K/2"', "", "states.x.initial", "missing"),
    ("[states.x]", "[state.x]", "state", "did you mean 'states'"),
    ("[states.x]", "[states]", "states.initial", "must be a table"),
    ("max = 2", "max = -1", "controls.E", "crossed bounds"),
    ("max = 2", 'max = "2*h"', "controls.E.max", "[constraints]"),
    ("max = 2", "max = 2\nstep = 1e-6", "controls.E.step", "20,000 elements"),
    ("max = 2", "max = 2\nmax_change = 0.1", "controls.E.max_change", "step"),
    ("horizon = 1", "horizon = 0", "objective.horizon", "above zero"),
    ("horizon = 1", "horizon = { min = 2, max = 1 }", "objective.horizon", "crossed"),
    ("horizon = 1", 'horizon = inf\nterminal = "x"', "objective.terminal", "no final time"),
    ("horizon = 1", 'horizon = 1\nterminal = "h"', "objective.terminal", "control 'E'"),
    ("horizon = 1", 'horizon = 1\nminimize = "h"', "objective", "exactly one"),
    ("horizon = 1", 'horizon = 1\ntime_unit = "yr"', "objective.time_unit", "top of the file"),
    ("horizon = 1", 'horizon = 1\n[constraints]\ncap = "h < 1"', "constraints.cap", "<="),
    ("horizon = 1", 'horizon = 1\n[constraints]\ncap = "t <= 1"', "constraints.cap", "no state or control"),
    ("horizon = 1", "horizon = 1\n[scenarios.low]\nk = 1", "scenarios.low.k", "did you mean 'K'"),
    ("K = 1e6", "K = 1e6 #" + "." * 1_000_000, "too large", "1 MB"),
    ("K = 1e6", "K = " + "[" * 100_000, "nested too deeply", "100 levels"),
    ("K = 1e6", "K = " + "{a=" * 100_000, "nested too deeply", "100 levels"),
    ("K = 1e6", "K" + ".a" * 400_000 + " = 1", "nested too deeply", "100 levels"),
    ('h = "E*x"', chain(60, "{0}*{0}"), "definitions.d", "100,000 nodes"),
    ('h = "E*x"', chain(500, "1 + {0}"), "definitions.d", "100 levels"),
    ("[controls.E]", MANY_STATES, "states", "1000 states"),
]


@pytest.mark.parametrize(("old", "new", "key", "cause"), FAULTS, ids=[fault[1][:30] for fault in FAULTS])
def test_a_fault_is_named_with_its_file_key_and_cause(load, old, new, key, cause):
    with pytest.raises(InputError) as caught:
        load(edited(old, new))
    message = str(caught.value)
    assert "mine.toml: " in message and key in message and cause in message
    assert len(message) < 500


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (b"PK\x03\x04\x14\0\x06\0" + bytes(range(256)), "text")]
)
def test_files_that_hold_no_problem(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@given(start=st.integers(0, len(CLEAN)), length=st.integers(0, 5), text=st.text("\"'“[]{}=.,#\n\\x1δ ", max_size=4))
def test_any_slip_of_the_keyboard_loads_or_is_bad_input(load, start, length, text):
    try:
        assert load(CLEAN[:start] + text + CLEAN[start + length :]).states
    except InputError as error:
        assert "mine.toml" in str(error)


def test_finding_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("goddard").mkdir()
    Path("cod.toml.txt").write_text(CLEAN, encoding="utf-8")
    assert "F" in load_problem("goddard").controls
    for source, hint in [
        ("sardinela-quota", "did you mean 'sardinella-quota'"),
        ("goddard.toml", "did you mean 'goddard'"),
        ("cod.toml", "did you mean 'cod.toml.txt'"),
        (".", "is a folder"),
        ("", "no such file"),
        ("a" * 5000 + "/b", "no such file"),
    ]:
        with pytest.raises(InputError, match=hint):
            load_problem(source)


@pytest.mark.parametrize("name", bundled_names())
def test_a_written_problem_reads_back_equal(load, name):
    problem = load_problem(name)
    assert load(problem_text(problem, "two lines\nof comment")) == problem


@given(st.text(st.characters(max_codepoint=0x2FF)))
def test_any_text_survives_writing(load, text):
    problem = replace(load(CLEAN), title=text, scenarios={text: {"r": 2}})
    assert load(problem_text(problem, text)) == problem


def test_a_problem_made_in_python_is_checked_like_a_file():
    parts = {"states": {"x": State(1, "-u")}, "controls": {"u": Control()}, "objective": Objective(1, minimize="u^2")}
    assert Problem(**parts).horizon_range == (1, 1)
    for key, value in [("parameters", [1]), ("scenarios", {"low": 1}), ("states", {"x": {}}), ("states", {})]:
        with pytest.raises(InputError, match=key):
            Problem(**parts | {key: value})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[1]", "holds no problem"),
        (json.dumps({"format": 2, "problem": {}}), "reads format 1"),
        (json.dumps({"format": 1, "problem": {}, "options": {"starts": "many"}}), "options.starts"),
    ],
    ids=lambda text: text[:20],
)
def test_a_json_file_that_is_not_a_saved_run(tmp_path, content, cause):
    (tmp_path / "result.json").write_text(content)
    with pytest.raises(InputError, match=cause):
        saved_options(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("constraint", "tallies"),
    [("x >= 0", ("z", "w")), ("z + w <= 5", ("z", "w")), ("E <= 5 - z", ("w",)), ("x + w <= 5", ())],
)
def test_a_tally_acts_on_nothing_but_other_tallies(constraint, tallies):
    problem = Problem(
        states={"x": State(1, "x*(1 - x) - E*x"), "z": State(0, "E*x", max=9), "w": State(0, "z")},
        controls={"E": Control(0, 1)},
        constraints={"limit": constraint},
        objective=Objective(1, maximize="E*x"),
    )
    assert problem.accumulators == tallies
