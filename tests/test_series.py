"""Reading catch records as people save them."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from fishopt.data.series import CatchSeries, Selection, read_series
from fishopt.data.series.cells import readings
from fishopt.data.series.headings import meanings
from fishopt.models import InputError
from hypothesis import given
from hypothesis import strategies as st

LAYOUTS = Path(__file__).with_name("layouts")
"""Made-up numbers, in layouts that public files have."""
YEARS, CATCH, INDEX = [2001, 2002, 2003, 2004], [1200.5, 1350, 980, 12100], [2.5, 2.25, 1.875, 1.5]
ROWS = list(zip(YEARS, CATCH, INDEX, strict=True))
PLAIN = "year,catch,cpue\n2001,1200.5,2.5\n2002,1350,2.25\n2003,980,1.875\n2004,12100,1.5\n"


def rows(pattern, source=ROWS):
    return "".join(pattern.format(*row, n=n) + "\n" for n, row in enumerate(source, 1))


@pytest.fixture
def read(tmp_path):
    def call(*contents, **selection):
        paths = [tmp_path / f"table{n}.csv" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(*paths, selection=Selection(**selection))

    return call


def assert_plain(series):
    assert series.years.tolist() == YEARS
    assert series.catch.tolist() == CATCH
    assert [values.tolist() for values in series.indices.values()] == [INDEX]


SAVED = {
    "plain": PLAIN,
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "french": ("Année;Débarquements (t);CPUE\r\n" + rows("{};{};{}\r").replace(".", ",")).encode("cp1252"),
    "thousands commas": "year,catch,cpue\n" + rows('{},"{:,}",{}'),
    "thousands points": "year;catch;cpue\n" + rows("{};{:_};{}").replace(".", ",").replace("_", "."),
    "thousands spaces": "year\tcatch\tcpue\n" + rows("{}\t{:_}\t{}").replace("_", "\u202f"),
    "thousands apostrophes": "year;catch;cpue\n" + rows("{};{:_};{}").replace("_", "’"),
    "reversed": "CPUE,Yield,YR\n" + rows("{2},{1},{0}", ROWS[::-1]),
    "preamble": "Catch and effort by year, area 7\nYear:,2019\n\n# checked, twice\n" + PLAIN,
    "comments and blanks": PLAIN.replace("2002", "\n,,\n# 1999,1,1\n2002").replace("1.875", "1.875 # new, revised"),
    "units, total, footnote": PLAIN.replace("cpue\n", "cpue\nyr,t,t/day\n") + "Total,15630.5,8\nSource: FAO,2019\n",
    "R write.csv": '"","year","catch","cpue"\n' + rows('"{n}",{},{},{}'),
    "R write.table": '"year" "catch" "cpue"\n' + rows('"{n}" {} {} {}'),
    "R write.table with commas": '"year","catch","cpue"\n' + rows('"{n}",{},{},{}'),
    "R printout": "  year  catch  cpue\n" + rows("{n} {} {:7} {:6}"),
    "R years as row names": '"catch" "cpue"\n' + rows('"{}" {} {}'),
    "pandas": "index,year,catch,cpue\n" + rows("{n},{}.0,{},{}"),
    "numpy": "# year catch cpue\n" + rows("{} {:e} {:e}"),
    "aligned with units": "Catch and index of hake by year\nYear   Catch (t)   Index\n" + rows("{}   {:8}   {}"),
    "markdown": "| year | catch | cpue |\n|---|---|---|\n" + rows("| {} | {} | {} |"),
    "seasons": "season,landings,survey\n" + "".join(f"{y}/0{y - 1999},{c},{i}\n" for y, c, i in ROWS),
    "dates": "date,catch,index\n" + rows("{}-01-01,{},{}"),
    "unknown year heading": "kausi,catch,cpue\n" + rows("{},{},{}"),
    "years across": "Hake\n"
    + "".join(",".join(map(str, r)) + "\n" for r in zip(("year", "catch", "cpue"), *ROWS, strict=True)),
    "lookalike columns": "year,catch_value,TotalCatch,catch_cv,cpue_se,Catch per unit effort,F\n"
    + rows("{},9,{},0.1,0.2,{},0.3"),
    "empty years at the ends": PLAIN.replace("cpue\n", "cpue\n2000,NA,NA\n") + "2005,,\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_series(read, form):
    assert_plain(read(SAVED[form]))


REFUSED = {
    "row 3: catch is missing for 2002": PLAIN.replace("1350", "NA"),
    "row 2: catch is missing for 2001": PLAIN.replace("1200.5", ""),
    "row 3: the year 2002 is skipped": PLAIN.replace("2002,1350,2.25\n", ""),
    "row 4: the year 2002 is repeated from row 3": PLAIN.replace("2003", "2002"),
    "row 4: catch '-980' is negative": PLAIN.replace("980", "−980"),
    "row 5: cpue '-1.5' is negative": PLAIN.replace("1.5", "-1.5"),
    "row 5: cpue is zero": PLAIN.replace("1.5", "0"),
    "row 4: catch '980²' is not a number": PLAIN.replace("980", "980²"),
    "row 4: catch '1e999' is not a number": PLAIN.replace("980", "1e999"),
    "row 4: catch '1e300' is out of range": PLAIN.replace("980", "1e300"),
    "could be any of 'Total catch', 'Landings'": "year,Total catch,Landings,cpue\n" + rows("{},{},1,{}"),
    "row 3: '20O2' is not a year": PLAIN.replace("2002", "20O2"),
    "row 5: the year is missing": PLAIN.replace("2004", ""),
    "row 3: has 4 cells under 3 headings": PLAIN.replace("1350", "1,350"),
    "row 5: has 4 cells under 3 headings": PLAIN.replace("12100,1.5", "12,100,"),
    "row 3: has 2 cells under 3 headings": PLAIN.replace("1350,", "").replace(",", " "),
    "row 4: cpue '1,875' can be read two ways": PLAIN.replace("1.875", '"1,875"'),
    "row 2: catch '1.200' can be read two ways": "year;catch;effort\n2001;1.200;5\n2002;1.350;6\n2003;980;7\n",
    "row 3: there is a catch in 2002 but zero effort": "year,catch,effort\n2001,5,1\n2002,5,0\n2003,5,1\n2004,5,1\n",
    "row 4 opens a quotation mark": PLAIN.replace("1.875", '"1.875'),
    "row 2: 'timeC' and 'timeI' give different years": "timeC,obsC,timeI,obsI\n" + rows("{},{},199{n},{}"),
    "could be any of 'catch A', 'catch B'": "year,catch A,catch B,cpue\n" + rows("{},{},1,{}"),
    "name it with --catch": PLAIN.replace("catch", "saalis"),
    "name one with --effort or --index": PLAIN.replace("cpue", "temperature"),
    "needs a row of headings": rows("{},{},{}"),
    "is empty": "\n",
    "is not a workbook": b"PK\x03\x04 cut short",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_could_be_misread_is_refused_with_its_row(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_the_decimal_mark_settles_a_number_with_two_readings(read):
    text = "year;catch;effort\n2001;1.200;5\n2002;1.350;6\n2003;980;7\n"
    assert read(text, decimal=",").catch.tolist() == [1200, 1350, 980]
    assert read(text, decimal=".").catch.tolist() == [1.2, 1.35, 980]
    assert read('year,catch,effort\n2001,"1,200",5\n2002,"1,350",6\n2003,980,7\n').catch.tolist() == [1200, 1350, 980]


@given(st.integers(0, 10**12), st.sampled_from(["", " ", "'", "other"]), st.sampled_from(".,"))
def test_any_grouping_of_a_number_with_cents_has_one_reading(cents, thousands, decimal):
    thousands = thousands.replace("other", ",."[decimal == ","])
    text = f"{cents / 100:_.2f}".replace(".", decimal).replace("_", thousands)
    assert readings(text) == {decimal: cents / 100}


@pytest.mark.parametrize(
    ("role", "headings"),
    [
        ("year", ["YEARS", "Fishing year", "catch_year", "Año"]),
        ("catch", ["Landings (t)", "catch_t", "TotalCatch", "Catch (t/yr)", "catch per year", "Yield, tonnes", "obsC"]),
        ("effort", ["Fishing effort", "effort (days/yr)", "Days at sea", "f"]),
        ("index", ["nominalCPUE", "STD_CPUE", "Catch rate", "Catch (kg/day)", "catch/effort", "Abundance index"]),
        ("about", ["cpue_se", "cpue_std", "Price index", "log(cpue)", "catch limit", "CPUE (CV)"]),
    ],
)
def test_headings(role, headings):
    assert [meanings(heading)[0].role for heading in headings] == [role] * len(headings)


def test_missing_index_values_are_skipped_and_counted(read):
    series = read("year,catch,effort\n2001,6,2\n2002,0,0\n2003,8,NA\n2004,9,3\n2005,8,2\n")
    np.testing.assert_array_equal(series.indices["catch/effort"], [3, np.nan, np.nan, 3, 4])
    assert series.missing == {"catch/effort": 2}


def test_named_columns_are_used_and_catches_add_up(read):
    text = "a,trawl,line,catch,z\n" + "".join(f"{y},{c - 100},100,1,{i}\n" for y, c, i in ROWS)
    series = read(text, year="A", catch=("trawl", "line"), index=("z",))
    assert_plain(series)
    assert str(series.sources[0]).endswith("year = a; catch = trawl + line; index = z (not used: catch)")
    with pytest.raises(InputError, match="--catch: there is no column 'trawls'; did you mean 'trawl'"):
        read(text, catch=("trawls",))


def test_catch_and_indices_in_separate_files(read):
    indices = "Year,JPN,ESP,ESP_cv\n2004,4,7,.1\n2003,3,,.1\n2002,2,6,.1\n2001,,5,.1\n2005,1,1,.1\n"
    series = read(indices, "year,catch\n" + rows("{},{}"))
    assert series.catch.tolist() == CATCH
    np.testing.assert_array_equal(series.indices["JPN"], [np.nan, 2, 3, 4])
    assert list(series.indices) == ["JPN", "ESP"]
    assert "Left out, as there is no catch: 2005." in series.notes
    with pytest.raises(InputError, match="say what it holds"):
        read(indices, indices, "year,catch\n" + rows("{},{}"))
    with pytest.raises(InputError, match="both have a column of catch"):
        read(PLAIN, PLAIN)


@pytest.mark.parametrize("heading", ["stockid", "area"])
def test_one_stock_of_a_long_table(read, heading):
    text = f"{heading},year,catch,cpue\n" + rows("Cod,{},-1,x") + rows("Hake,{},{},{}")
    assert_plain(read(text, stock=("hake",)))
    with pytest.raises(InputError, match="--stock"):
        read(text)
    with pytest.raises(InputError, match="did you mean 'Hake'"):
        read(text, stock=("hak",))
    with pytest.raises(InputError, match="no row names 'hake'"):
        read(PLAIN, stock=("hake",))


def test_years_can_be_limited(read):
    assert_plain(read(PLAIN + "2005,NA,3\n2007,1,1\n", years=(0, 2004)))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, records in sheets.items():
        sheet = book.create_sheet(name)
        for record in records:
            sheet.append(record)
    book.save(path)
    return path


def test_a_workbook_with_several_sheets(tmp_path):
    catches = [["Hake"], [], [None, "Year", "Landings (t)"], *([None, datetime.date(y, 1, 1), c] for y, c, _ in ROWS)]
    sheets = {"catch": catches, "survey": [["yr", "index"], *([str(y), i] for y, _, i in ROWS)]}
    sheets |= {"notes": [["From the annual reports"]], "sea": [["year", "SST"], *([y, 14] for y in YEARS)]}
    series = read_series(workbook(tmp_path / "a.xlsx", **sheets))
    assert_plain(series)
    assert series.catch_unit == "t"

    path = workbook(tmp_path / "b.xlsx", **sheets, old=[["year", "catch"], [2001, -1]])
    assert_plain(read_series(path, selection=Selection(sheet=("catch", "survey"))))
    with pytest.raises(InputError, match="sheet 'old', row 2: catch '-1' is negative"):
        read_series(path)


def opendocument(path, records):
    def cell(value):
        if value == "#DIV/0!":
            kind = 'table:formula="of:=1/0" office:value-type="string" office:string-value=""'
            return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    body = "".join(
        f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in [("year", "catch", "cpue"), *records]
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="a">{body}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_an_opendocument_sheet(tmp_path):
    assert_plain(read_series(opendocument(tmp_path / "a.ods", ROWS)))
    with pytest.raises(InputError, match="cell C6 holds the error #DIV/0!"):
        read_series(opendocument(tmp_path / "b.ods", [*ROWS, (2005, 1, "#DIV/0!")]))


def test_limits(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(InputError, match="the limit is 50 MB"):
        read_series(tmp_path / "big.csv")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="delete the cells far outside"):
        read_series(tmp_path / "far.xlsx")


@pytest.mark.parametrize(
    "fault", [{"years": np.array([1, 2, 4, 5])}, {"catch": np.zeros(4)}, {"indices": {"i": np.array([1, 2, 0, 1.0])}}]
)
def test_a_series_made_in_python_is_checked_too(fault):
    with pytest.raises(InputError):
        CatchSeries(**{"years": np.arange(4), "catch": np.ones(4), "indices": {"i": np.ones(4)}} | fault)


def layout(files, **selection):
    return read_series(*(LAYOUTS / name for name in files.split()), selection=Selection(**selection))


@pytest.mark.parametrize(
    ("files", "selection", "remark"),
    [
        ("catch.csv cpue.csv se.csv", {}, "standard error of the log of LL_a"),
        ("catch.csv effort.csv", {}, "'All' is taken for the effort"),
        ("last-year-no-catch.csv", {}, "no catch: 2021"),
        ("cmsy.csv", {}, "'bt' is taken for the index"),
        ("spict.txt", {}, ""),
        ("wide-catch.csv wide-index.csv", {"stock": ("Species a",)}, ""),
        ("wide-catch.csv wide-index.csv", {"catch": ("Species a",)}, ""),
        ("discards.csv", {"catch": ("landings", "discards")}, ""),
    ],
)
def test_layouts_of_public_files_give_the_same_records(files, selection, remark):
    series, reference = layout(files, **selection), layout("reference.csv")
    ((index,), cpue) = series.indices.values(), reference.indices["cpue"]
    np.testing.assert_allclose(series.catch, reference.catch, rtol=1e-3)
    np.testing.assert_allclose(index / index[0], cpue / cpue[0], rtol=2e-3)
    assert remark in " ".join(series.notes)
    assert not series.warnings


def test_an_ices_export_is_fitted_to_its_stock_size_and_not_to_the_limits():
    series = layout("ices.csv", catch=("Catches",))
    assert (list(series.indices), series.warnings) == (["StockSize"], ())
    assert "output of another model" in series.notes[-1]


def test_discards_that_are_left_out_are_warned_of():
    (warning,) = layout("discards.csv").warnings
    assert 'would add 67% to it. To count them, give --catch "landings" --catch "discards"' in warning


def test_a_file_that_does_not_say_what_it_holds_is_asked_about(read):
    files = "year,catch\n" + rows("{},{}"), "year,All\n" + rows("{0},{2}")
    with pytest.raises(InputError, match=r"--index table1.csv or --effort table1.csv"):
        read(*files)
    assert_plain(read(*files, index=("table1.csv",)))
    assert read(*files, effort="table1.csv").effort.tolist() == INDEX
    assert "does not say what it holds" in read(files[0], "year,JPN,ESP\n" + rows("{0},{2},1")).warnings[0]


@pytest.mark.parametrize(
    "headings", ["X1,X2", "a1,a2", "index_age1,index_age2", "cpue_lwr,cpue_q975", "cpue_se1,CPUEcv"]
)
def test_ages_limits_and_errors_are_never_taken_for_indices(read, headings):
    with pytest.raises(InputError, match="name one with --effort or --index"):
        read("year,catch\n" + rows("{},{}"), f"year,{headings}\n" + rows("{0},{2},1"))


@pytest.mark.parametrize(
    ("column", "index", "error", "selection", "expected"),
    [
        ("cpue_cv", 50, 0.2, {}, 0.198),
        ("CV (%)", 50, 20, {}, 0.198),
        ("se(log cpue)", 5, 0.2, {}, 0.2),
        ("SE", 5000, 0.2, {}, 0.2),
        ("SE", 5000, 1000, {}, 0.198),
        ("SE", 5, 1, {"error_scale": "absolute"}, 0.198),
        ("spread", 5000, 0.2, {"index_error": ("spread",)}, 0.2),
    ],
)
def test_errors_beside_an_index_are_put_on_the_log_scale(read, column, index, error, selection, expected):
    text = f"year,catch,cpue,{column}\n" + rows(f"{{}},{{}},{index},{error}", ROWS[:3]) + f"2004,1,{index},\n"
    assert read(text, **selection).index_errors["cpue"] == pytest.approx([expected] * 4, abs=1e-3)


def test_errors_that_could_be_on_either_scale_are_not_guessed_at(read):
    text = "year,catch,cpue,se\n" + rows("{},{},5,1")
    assert (read(text).index_errors, "--error-scale" in read(text).warnings[0]) == ({}, True)
    with pytest.raises(InputError, match="--error-scale"):
        read(text, index_error=("se",))


def test_a_file_of_errors_is_matched_to_the_indices_by_heading(read):
    files = "year,catch\n" + rows("{},{}"), "year,JPN,ESP\n" + rows("{0},{2},7"), "year,ESP,JPN\n" + rows("{},.3,.1")
    series = read(*files, index=("table1.csv",), index_error=("table2.csv",))
    assert {name: errors[0] for name, errors in series.index_errors.items()} == {"JPN": 0.1, "ESP": 0.3}


@pytest.mark.parametrize(
    ("cell", "fault"), [("#DIV/0!", "the error #DIV/0!"), ("#N/A", "the error"), ("=1+1", "a formula")]
)
def test_an_error_or_an_uncomputed_formula_is_not_a_blank(tmp_path, cell, fault):
    table = [["year", "catch", "cpue", "remark"], *([*row, cell] for row in ROWS)]
    assert_plain(read_series(workbook(tmp_path / "unused.xlsx", a=table)))
    table[2][2] = cell
    with pytest.raises(InputError, match=f"sheet 'a', row 3: cell C3 holds {fault}"):
        read_series(workbook(tmp_path / "used.xlsx", a=table))


def test_an_error_cell_in_a_table_of_cases_is_named(fishopt):
    run = fishopt("sweep", "stock-floor", "--cases", LAYOUTS / "cases-with-errors.xlsx")
    assert (run.code, "cell B3 holds the error #DIV/0!" in run.stderr) == (2, True)


def test_a_damaged_workbook_gets_a_plain_message(tmp_path):
    whole = workbook(tmp_path / "a.xlsx", a=[["year", "catch", "cpue"], *ROWS]).read_bytes()
    sheet = whole.index(b"xl/worksheets/sheet2.xml") + 60
    for damaged in (whole[:-100], whole[:sheet] + bytes(30) + whole[sheet + 30 :], b"\xd0\xcf\x11\xe0" + bytes(600)):
        (tmp_path / "b.xlsx").write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged, cut short or protected"):
            read_series(tmp_path / "b.xlsx")
