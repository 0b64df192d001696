from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from sim.studies.charts import finish, trend


def drawn(*series):
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for number, values in enumerate(series):
        rows = [{"x": x, "y": y} for x in (1, 2) for y in values]
        trend(axes, rows, "x", "y", f"series {number}")
    finish(axes, "x", "y")
    figure.draw_without_rendering()
    return axes


def test_the_interval_of_a_chance_stays_between_0_and_1():
    axes = drawn([0.0, 0.9, 1.0], [True, True, False])
    ends = [segment[:, 1] for bars in axes.collections for segment in bars.get_segments()]
    assert np.min(ends) == 0
    assert np.max(ends) == 1


def test_equal_series_stand_apart_and_the_legend_covers_none():
    axes = drawn([1.0], [1.0], [1.0])
    lines = [each.lines[0] for each in axes.containers]
    firsts = [line.get_transform().transform(line.get_xydata())[0, 0] for line in lines]
    assert min(abs(a - b) for a, b in combinations(firsts, 2)) > 5
    legend = axes.get_legend().get_window_extent()
    assert 0 <= legend.y0 < legend.y1 <= axes.xaxis.label.get_window_extent().y0
