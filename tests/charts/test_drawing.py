"""A chart's description gives its table, its ticks and what both renderers draw."""

import time

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PyQt5.QtCore import QPointF

from gui.panels.canvas import Canvas
from labsense.charts import marks
from labsense.charts.chart import Chart, HeatMap, Plot
from labsense.charts.figure import figure_of
from labsense.charts.inks import Ink
from labsense.charts.scales import Clock, Names, Scale

X, Y, RED = np.array([1.0, 2.0, 4.0]), np.array([5.0, 3.0, 8.0]), Ink("#ff0000", 4)
ACROSS, UP = Scale("x", (0, 5)), Scale("y", (0, 10))


@pytest.mark.parametrize(
    ("mark", "numbers"),
    [
        (marks.line("a", RED, X, [5, np.nan, 8]), {"x": [1, 4], "y": [5, 8]}),
        (marks.lines("a", RED, [1, 2], [[3, 4], [5, 6]]), {"x": [1, 2, 1, 2], "y": [3, 4, 5, 6]}),
        (marks.steps("a", RED, X, [7, 9], at=[2, 4]), {"x": [2, 4], "y": [7, 9]}),
        (marks.points("a", RED, X, Y, Y - X, Y + 1), {"x": X, "y": Y, "y low": Y - X, "y high": Y + 1}),
        (marks.band("a", RED, X, Y - 2, Y + 1), {"x": X, "y low": Y - 2, "y high": Y + 1}),
        (marks.bars("a", RED, X, Y), {"x": X, "y": Y}),
        (marks.bars("a", RED, X, Y, upright=False), {"x": Y, "y": X}),
        (
            marks.histogram("a", RED, X, [7, 9]),
            {"x": [1.5, 3], "x low": [1, 2], "x high": [2, 4], "y": [7, 9]},
        ),
        (marks.horizontals("a", RED, 3), {"y": [3]}),
        (marks.verticals("a", RED, X), {"x": X}),
        (marks.stripe("a", RED, 2, 3), {"x low": [2], "x high": [3]}),
        (marks.pointers("a", "red", X, UP), {"x": X}),
    ],
)
def test_the_table_holds_the_numbers_of_each_kind_of_mark(mark, numbers):
    (piece,) = Chart("", "", [Plot(ACROSS, UP, [mark, marks.notes("red", 1, 1, ["words"])])]).table()
    assert list(piece) == ["series", *numbers] and set(piece["series"]) == {"a"}
    for name, values in numbers.items():
        assert piece[name].tolist() == pytest.approx(list(values)), name


def test_a_maps_table_has_a_row_for_each_filled_cell():
    cells = np.array([[7, np.nan], [8, 9]])
    (piece,) = Chart("", "", [HeatMap(ACROSS, UP, Scale("z"), cells, ())]).table()
    assert np.c_[piece["x"], piece["y"], piece["z"]].tolist() == [[0, 0, 7], [0, 1, 8], [1, 1, 9]]


def red_in_a_figure(plot, places, qtbot):
    figure = figure_of(Chart("", "", [plot]))
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    return [pixels[round(y), round(x), 1] < 128 for x, y in figure.axes[0].transData.transform(places)]


def red_in_the_window(plot, places, qtbot):
    qtbot.addWidget(canvas := Canvas())
    canvas.resize(500, 400)
    canvas.draw(plot)
    with qtbot.waitExposed(canvas):
        canvas.show()
    image, view = canvas.grab().toImage(), canvas.getPlotItem().getViewBox()
    points = (QPointF(canvas.x_axis.place(x), canvas.y_axis.place(y)) for x, y in places)
    return [image.pixelColor(canvas.mapFromScene(view.mapViewToScene(each))).green() < 128 for each in points]


@pytest.mark.parametrize("red_at", [red_in_a_figure, red_in_the_window])
@pytest.mark.parametrize(
    "up", [UP, Scale("y", (0.5, 10), log=True), Scale("y", (10, 0))], ids=["linear", "log", "down"]
)
def test_both_renderers_put_ink_in_the_same_places(qtbot, red_at, up):
    drawn = [
        marks.band("", RED, [0.1, 0.4, np.nan, 0.6, 0.9], [6, 6, np.nan, 6, 6], 8),
        marks.histogram("", RED, [1, 1.5, 2], [3, 0]),
        marks.line("", RED, [2.1, 2.4, 2.5, 2.8], [5, 5, np.nan, 5]),
        marks.points("", RED, 3.2, 4, 2, 6),
        marks.stripe("", RED, 4.2, 4.6),
        marks.horizontals("", RED, 9),
    ]
    inked = [(0.25, 7), (0.75, 7), (1.25, 1), (2.25, 5), (2.8, 5), (3.2, 2.5), (4.4, 0.7), (0.2, 9)]
    blank = [(0.5, 7), (0.25, 5), (1.25, 4), (1.75, 1), (2.6, 5), (3.2, 7), (4.8, 5)]
    assert red_at(Plot(ACROSS, up, drawn), inked + blank, qtbot) == [True] * len(inked) + [False] * len(blank)


@pytest.mark.parametrize("log", [False, True])
def test_no_axis_has_fewer_than_two_ticks(log):
    for low in (-0.7, 0.05, 1.3):
        for width in (0.11, 0.9, 1.4, 4.4, 8.9, 9.6):
            span = (10**low, 10 ** (low + width)) if log else (low, low + width)
            assert len(Scale("", log=log).ticks(span, 8, upright=False)) >= 2, span


def test_the_clock_ticks_on_round_local_times():
    start = time.mktime((2026, 3, 4, 13, 7, 11, 0, 0, -1))
    ticks = Clock().for_panel().ticks((start, start + 3.2 * 3600), 27, upright=False)
    assert [words for _, words in ticks] == ["14:00", "15:00", "16:00"]


def test_a_figure_names_every_place_although_the_names_are_long_and_look_like_formulas():
    names = tuple(f"$sample_{number} \\of many$" for number in range(12))
    plot = Plot(Names("Sample", names=names), UP, [marks.points(f"_{names[0]}", RED, range(12), 5)])
    (figure := figure_of(Chart("", "", [plot]), 86)).draw_without_rendering()
    assert len(figure.axes[0].get_xticklabels()) == 12
    assert figure.legends[0].texts[0].get_text() == f"_{names[0]}"
