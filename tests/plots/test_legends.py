"""A legend hides nothing: the pixels under it are blank once it is taken away."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from iwjax.plots import canvas

X = np.linspace(0, 1, 200)
DRAWINGS = {
    "curve": lambda ax: ax.plot(X, X**0.2, label="curve"),
    "point": lambda ax: ax.plot([0, 1], [0, 1], "o", label="points"),
    "band": lambda ax: ax.fill_between(X, X, 1, label="band"),
    "bars": lambda ax: ax.bar([1, 2, 3], [1, 2, 9], label="bars"),
    "rule": lambda ax: (ax.set_xlim(0, 1), ax.axvline(0.9, label="rule")),
    "crowd": lambda ax: [ax.plot(X, np.sin(40 * X + i), label=f"wave {i}") for i in range(11)],
}


@pytest.mark.parametrize(
    ("name", "layout"), [*((name, "constrained") for name in DRAWINGS), ("crowd", None)]
)
def test_a_legend_is_in_the_picture_and_clear_of_what_is_drawn(name, layout):
    figure = Figure(canvas.PANEL, layout=layout)
    screen, ax = FigureCanvasAgg(figure), figure.add_subplot(xlabel="x")
    DRAWINGS[name](ax)
    canvas.legend(ax)
    screen.draw()
    box = ax.get_legend().get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4
    assert ax.bbox.overlaps(box) == (name != "crowd")
    figure.set_layout_engine("none")
    ax.get_legend().remove()
    screen.draw()
    left, bottom, right, top = box.extents.round().astype(int)
    assert (np.asarray(screen.buffer_rgba())[::-1][bottom:top, left:right] == 255).all()


def test_a_legend_below_one_panel_does_not_push_its_neighbours_onto_a_curve():
    figure = Figure((10, 3.8), layout="constrained")
    screen, (left, right) = FigureCanvasAgg(figure), figure.subplots(1, 2)
    for i in range(9):
        left.plot(X, np.full_like(X, 0.66), label=f"line {i}")
    left.set_ylim(0, 1)
    canvas.legend(left)
    assert left.bbox.overlaps(left.get_legend().get_window_extent())
    DRAWINGS["crowd"](right)
    canvas.legend(right)
    screen.draw()
    assert left.get_legend().get_window_extent().y1 < left.transData.transform((0, 0.66))[1]
