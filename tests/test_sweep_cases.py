"""Ranges and tables of cases."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from fishopt.data import load_problem
from fishopt.models import InputError
from fishopt.solve.sweep.cases import make_cases

QUOTA = load_problem("sardinella-quota")
TWO = [{"B": 300_000, "delta": 0.05}, {"B": 250_500, "delta": 0.125}]


def values(vary=None, table=None, problem=QUOTA):
    return [case.values for case in make_cases(problem, vary, table)]


def saved(tmp_path, content):
    path = tmp_path / "cases.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("0.05:0.2:4", [0.05, 0.1, 0.15, 0.2]),
        ("-0.3:0.1:5", [-0.3, -0.2, -0.1, 0, 0.1]),
        ("3:1:3", [3, 2, 1]),
        ("1e-3:1:4:log", [0.001, 0.01, 0.1, 1]),
        ("0:2*delta:3", [0, 0.15, 0.3]),
        ("0.1, 0.3,inf,0.1", [0.1, 0.3, math.inf]),
        ("2:2:1", [2]),
        (np.arange(2), [0, 1]),
    ],
)
def test_ranges(given, expected):
    assert [case["delta"] for case in values({"delta": given})] == expected


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({}, "nothing to sweep"),
        ({"detla": "0:1:3"}, "did you mean 'delta'"),
        ({"B": "1:2"}, "not a range"),
        ({"B": "1:2:0.1"}, "number of values"),
        ({"B": "1:2:1"}, "number of values"),
        ({"B": "1:inf:3"}, "finite ends"),
        ({"B": "0:1:3:log"}, "above zero"),
        ({"B": "1:x:3"}, "not a parameter"),
        ({"B": "1/0"}, "not a number"),
        ({"B": "1,,2"}, "missing"),
        ({"B": "300,000"}, "thousands"),
        ({"B": [math.nan]}, "NaN"),
        ({"B": 3}, "low:high:count"),
        ({"B": "1:2:99999999999"}, "limit"),
        ({"B": "1:2:2000", "p": "1:2:2000"}, "4,000,000 cases"),
    ],
)
def test_bad_ranges(vary, cause):
    with pytest.raises(InputError, match=cause):
        values(vary)


@pytest.mark.parametrize(
    "content",
    [
        "B,delta\n300000,0.05\n250500,0.125\n",
        "\ufeffB;delta;\r\n300.000;0,05;\r\n250.500;0,125;\r\n;;\r\n",
        "B\tdelta\r\n300 000\t5%\r\n250 500\t12.5 %\r\n".encode("utf-16"),
        'Cases for the council\n\nB (t),delta [1/yr]\n"300,000",0.05\n# dry years\n"250,500",0.125\n',
        '"B" "delta"\n"1" 3e+05 0.05\n"2" 250500 0.125\n',
        ",B,delta\n0,300000,0.05\n1,250500,delta - 0.025\n",
        "# B delta\n3.0e5 0.05\n2.505e5 0.125\n",
        "sep=;\nName;B;delta\nété;300000;0,05\nhiver;250500;0,125\n".encode("cp1252"),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert values(table=saved(tmp_path, content)) == TWO


@pytest.mark.parametrize(
    "content", ["delta\n0,05\n0,1\n", "name,delta\nlow rate,0.05\nhigh rate,0.1\n", "name;delta\na, b;0,05\nc;0,1\n"]
)
def test_one_column_of_numbers(tmp_path, content):
    assert values(table=saved(tmp_path, content)) == [{"delta": 0.05}, {"delta": 0.1}]


def test_workbooks_frames_and_dictionaries(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("cases")
    for row in (["Quotas"], [None, "B", "delta"], *([None, *case.values()] for case in TWO)):
        sheet.append(row)
    book.save(tmp_path / "cases.xlsx")
    assert values(table=tmp_path / "cases.xlsx") == values(table=pd.DataFrame(TWO)) == values(table=TWO) == TWO


def test_a_blank_keeps_the_problems_value_and_a_scenario_sets_its_own(tmp_path):
    problem = QUOTA.with_parameters({"B": "x0/2"})
    table = saved(tmp_path, "name,scenario,x0,B\nfirst,,600000,NA\nsecond,unfished,,B/2\n")
    cases = make_cases(problem, {"p": [1, 2]}, table)
    assert [(c.tags["name"], *c.values.values()) for c in cases] == [
        ("first", 600_000, 300_000, 1),
        ("first", 600_000, 300_000, 2),
        ("second", 1e6, 200_000, 1),
        ("second", 1e6, 200_000, 2),
    ]
    assert values(table=pd.DataFrame({"B": [1, None]})) == [{"B": 1}, {"B": 355_000}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("B,delta\n", "no cases"),
        ("B,detla\n1,2\n", "row 1: the column 'detla'.*did you mean 'delta'"),
        ("Bee,detla\n1,2\n3,4\n", "row 1: the column 'Bee'"),
        ("1,2\n3,4\n", "not a parameter"),
        ("name\nfirst\n", "no column is headed by a parameter"),
        ("B,B\n1,2\n", "two columns"),
        ("B,delta\n1,2\n3,high\n", "row 3: 'high' is not a number"),
        ("B,delta\n300,000,0.1\n", "row 2: its cells do not line up"),
        ("B;delta\n300.000;1\n", "row 2: '300.000' can be read two ways"),
        ("scenario\nlow-stok\n", "did you mean 'low-stock'"),
        ("p\n1\n", "both varied and in the table"),
    ],
)
def test_bad_tables(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        values({"p": [1]}, saved(tmp_path, content))
