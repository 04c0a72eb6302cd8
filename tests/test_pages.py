"""Every kind of report, as its command writes it, in a real browser. A sweep's is in test_sweep_slider.py."""

import re
from pathlib import Path

import pytest
from browser import browser

QUICKLY = "--method direct --no-search"
COMMANDS = [
    "solve sardinella-quota --no-search",
    "solve sardinella-quota --set B=3e6",
    f"solve saturating-catch --set T=inf --rule {QUICKLY}",
    f"solve fleet-size {QUICKLY}",
    f"solve monthly-prices {QUICKLY}",
    f"solve marine-reserve {QUICKLY}",
    f"solve levy {QUICKLY}",
    f"solve seasonal-cycle {QUICKLY}",
    f"solve eight-ages {QUICKLY}",
    f"solve random-escapement {QUICKLY}",
    "fit example --draws 20",
    "advise example --price 600 --cost 195 --draws 20",
    "equilibria sardinella-effort",
    "explain stock-floor --degree 1",
    "reproduce ibrahim-quota",
]
CUT_OFF = """[...document.querySelectorAll('text')].filter(text => {
    const box = text.getBoundingClientRect(), sheet = document.documentElement.getBoundingClientRect();
    return Math.max(sheet.left - box.left, sheet.top - box.top, box.right - sheet.right, box.bottom - sheet.bottom) > 2
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("browser")) as tab:
        tab.call("Emulation.setDeviceMetricsOverride", width=600, height=800, deviceScaleFactor=1, mobile=False)
        yield tab


@pytest.mark.parametrize("command", COMMANDS)
def test_the_pages_load_without_errors_and_fit_a_narrow_window(tab, fishopt, command):
    assert fishopt(*command.split(), "--out", "here").code == (3 if "B=3e6" in command else 0)
    pages = list(Path("here").glob("*.html"))
    assert pages
    for page in pages:
        tab.open(page)
        assert tab.faults() == []
        assert tab.value("document.documentElement.scrollWidth <= innerWidth")
        assert (
            re.findall(r"\b(?:nan|None(?! of)|(?<!=)inf)\b|[a-z]\.[A-Z][a-z]", tab.value("document.body.innerText"))
            == []
        )
    if (figure := Path("here/solution.svg")).exists():
        tab.open(figure)
        assert tab.value("document.querySelectorAll('text').length") > 10 and tab.value(CUT_OFF) == []
