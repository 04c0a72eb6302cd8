"""The SVG figures of a report, read back as a viewer would, and held against Matplotlib."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from fishopt.reports.kit.style import Ticks
from fishopt.reports.solution.drawing import draw
from fishopt.reports.solution.layout import Line, Panel, arrange
from fishopt.reports.solution.svg import svg_bytes
from fishopt.solve import Arc
from matplotlib.ticker import MaxNLocator

RED = {"color": "red", "linestyle": "-"}


def picture(panel, x_end, discrete=False):
    return ElementTree.fromstring(svg_bytes(arrange([panel], "Time", x_end, discrete)))


def read_off(root):
    """The red curve's pieces in the data's units, from nothing but the grid lines and the text at their ticks."""
    (grid,) = (path.get("d") for path in root.findall(".//{*}svg/{*}path") if "V" in path.get("d"))
    scales = []
    for lines, anchor in ((r"M([-\d.]+) 0V", "middle"), (r"M0 ([-\d.]+)H", "end")):
        places = [float(place) for place in re.findall(lines, grid)]
        texts = [text.text for text in root.findall(f".//{{*}}text[@text-anchor='{anchor}']")][: len(places)]
        scales.append(np.polyfit(places, [float(text.replace(",", "").replace("−", "-")) for text in texts], 1))
    pieces = root.find(".//{*}path[@stroke='red']").get("d").split("M")[1:]
    points = [np.array([point.split(",") for point in piece.split()], float).T for piece in pieces]
    return [(np.polyval(scales[0], x), np.polyval(scales[1], y)) for x, y in points]


def test_a_curve_is_drawn_to_scale_from_few_of_its_points_and_keeps_a_spike():
    t = np.linspace(0, 7, 20_001)
    values = 3e5 * np.sin(t) + 4e5 * (np.arange(len(t)) == 12_345)
    ((x, y),) = read_off(picture(Panel("Stock", "t", [Line(t, values, style=RED)]), 7))
    assert len(x) < 1000
    smooth = np.abs(t - t[12_345]) > 0.01
    assert np.interp(t, x, y)[smooth] == pytest.approx(values[smooth], abs=600)
    assert y[np.abs(x - t[12_345]) < 0.01].max() == pytest.approx(values[12_345], abs=600)


def test_a_curve_is_broken_where_it_has_no_value_and_a_yearly_one_is_drawn_in_steps():
    line = Line(np.arange(6), np.array([1, 2, np.inf, 4, 3, np.nan]), style=RED)
    pieces = read_off(picture(Panel("", "", [line]), 5))
    assert np.array(pieces) == pytest.approx(np.array([[[0, 1], [1, 2]], [[3, 4], [4, 3]]]), abs=0.01)
    ((x, y),) = read_off(picture(Panel("", "", [Line(np.arange(3), np.array([1, 3, np.nan]), style=RED)]), 2, True))
    assert np.interp([0.1, 0.9, 1.1, 1.9], x, y) == pytest.approx([1, 1, 3, 3], abs=0.01)


def test_an_arc_that_never_ends_is_shaded_to_the_edge():
    root = picture(Panel("", "", [Line([0, 8], [0, 0])], [Arc("interior", 0, 2), Arc("singular", 2, np.inf)]), 8)
    width, (shaded,) = float(root.find(".//{*}svg").get("width")), root.findall(".//{*}svg/{*}rect")
    assert [float(shaded.get(key)) / width for key in ("x", "width")] == pytest.approx([0.25, 0.75], abs=1e-3)
    assert "singular" in root.itertext()


@pytest.mark.parametrize("ticks", [Ticks(5), Ticks(5, (1, 2, 2.5, 5, 10)), Ticks(5, integer=True)])
def test_the_ticks_are_those_of_matplotlib(ticks):
    random, peer = np.random.default_rng(0), MaxNLocator(ticks.gaps, steps=ticks.steps, integer=ticks.integer)
    for _ in range(200):
        low, high = np.sort(random.normal(size=2)) * 10 ** random.uniform(-6, 9)
        assert ticks.between(low, high) == pytest.approx([x for x in peer.tick_values(low, high) if low <= x <= high])


def test_every_axis_of_a_matplotlib_figure_is_labelled_and_inside_it():
    t, long = np.linspace(0, 1, 9), "a label that is long enough to need a second line"
    panels = [Panel(long, long, [Line(t, -8e5 * t, "direct")], [Arc("max", 0, 0.5)]), Panel("E", "1/yr", [Line(t, t)])]
    figure = draw(panels, "Time", 1)
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
    box = figure.get_tightbbox()
    assert min(box.min) >= -0.02 and all(box.max <= figure.get_size_inches() + 0.02)
