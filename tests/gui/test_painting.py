"""Plots are drawn one at a time, and yet each change must reach the screen."""

import numpy as np
import pytest
from PyQt5.QtWidgets import QWidget
from window_user import on_screen, stale_plots

from gfetlab.charts.chart import Axis, Chart, Series
from gfetlab.gui.widgets.chart_widget import ChartWidget
from gfetlab.gui.widgets.theme import column


def line(slope):
    x = np.linspace(0, 1, 5)
    return Chart("Line", Axis("x"), Axis("y"), [Series(x, slope * x, "#0072B2", "data")])


@pytest.fixture
def charts(qtbot):
    page, made = QWidget(), [ChartWidget() for _ in range(3)]
    page.setLayout(column(*made))
    page.resize(600, 700)
    qtbot.addWidget(page)
    page.show()
    yield made


def test_every_change_of_a_plot_reaches_the_screen(charts):
    page, pictures = charts[0].window(), []
    for slope in (1, -1, 1000):
        for each in charts:
            each.plot.resizeEvent(None)  # As when a banner comes or goes.
            each.draw(line(slope))
        assert not stale_plots(page)
        pictures.append(on_screen(charts[1].plot))
    charts[1].box.setRange(xRange=(0.2, 0.4))
    assert not stale_plots(page)
    assert on_screen(charts[1].plot) not in pictures and pictures[0] != pictures[1]


def test_qt_keeps_its_arguments_which_it_reads_to_open_a_window_on_a_real_screen(qapp, qapp_args):
    assert qapp.arguments() == qapp_args
