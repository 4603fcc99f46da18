"""A legend where it hides nothing: in a free part of the axes, or else below them."""

import weakref
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.path import Path
from matplotlib.transforms import Bbox, ScaledTranslation, Transform

# Each keeps to an edge, so a place that is clear stays so when a layout enlarges the axes.
_PLACES = (
    *("upper right", "upper left", "lower right", "lower left"),
    *("center right", "center left", "upper center", "lower center"),
)
_CLEARANCE, _UNDER_THE_LABEL = 5 / 72, 34 / 72  # inches
_OURS: weakref.WeakSet[Legend] = weakref.WeakSet()  # a user's own legends are left alone


def legend(ax: Axes, where: str = _PLACES[0]) -> None:
    """Names all that has a label, at `where` if that is clear. Call it once all is drawn."""
    if not ax.get_legend_handles_labels()[0]:
        return
    _place(ax, where)
    # A legend below one panel shrinks its neighbours too, whose legends must then be tried again.
    figure, settled = ax.figure.figure, 0
    while (engine := figure.get_layout_engine()) and len(_panels(figure, below=True)) > settled:
        settled = len(_panels(figure, below=True))
        if neighbours := _panels(figure, below=False):
            engine.execute(figure)
        for each in neighbours:
            _place(each, where)


def under_the_label(ax: Axes) -> Transform:
    """Returns the axes' own coordinates, moved down past the label of the x axis."""
    return ax.transAxes + ScaledTranslation(0, -_UNDER_THE_LABEL, ax.figure.dpi_scale_trans)


def _panels(figure: Figure, below: bool) -> list[Axes]:
    """Returns the panels whose legend is ours, and lies `below` the axes or else inside."""
    boxes = {ax: box for ax in figure.axes if (box := ax.get_legend()) in _OURS}
    return [ax for ax, box in boxes.items() if box and box.get_in_layout() == below]


def _place(ax: Axes, where: str) -> None:
    box = _box(ax, where)
    box.set_in_layout(False)
    ax.get_xlim(), ax.get_ylim()  # reading them settles limits that are automatic
    drawn, room = list(_outlines(ax)), ax.get_window_extent()
    for place in dict.fromkeys((where, *_PLACES)):
        box.set_loc(place)  # type: ignore[arg-type]
        extent = box.get_window_extent()
        around = extent.padded(_CLEARANCE * ax.figure.dpi)
        inside = extent.width < room.width and extent.height < room.height
        if inside and not any(_touches(path, filled, around) for path, filled in drawn):
            return
    _below(ax)


def _box(ax: Axes, where: str, columns: int = 1) -> Legend:
    box = ax.legend(loc=where, ncols=columns, fontsize="small", columnspacing=1.2)  # type: ignore[call-overload]
    box.get_frame().set(edgecolor="#D0D0D0", linewidth=0.6, alpha=0.9)
    for text in box.get_texts():
        text.set(usetex=False, parse_math=True)
    _OURS.add(box)
    return box


def _below(ax: Axes) -> None:
    figure = ax.figure
    for columns in (4, 3, 2, 1):
        box = _box(ax, "upper center", columns)
        if box.get_window_extent().width < 1.1 * ax.bbox.width:  # a layout widens the axes so much
            break
    box.set_bbox_to_anchor((0.5, 0), under_the_label(ax))
    if figure.figure.get_layout_engine() is None:  # then nothing else makes room for it
        cell = ax.get_subplotspec()
        whole = cell.get_position(figure) if cell else ax.get_position()  # type: ignore[arg-type]
        needed = box.get_window_extent().height + _UNDER_THE_LABEL * figure.dpi
        share = min(needed / figure.bbox.height, whole.height / 2)
        now = ax.get_position()
        ax.set_position(Bbox.from_extents(now.x0, whole.y0 + share, now.x1, now.y1))
        ax.set_in_layout(True)


def _outlines(ax: Axes) -> Iterator[tuple[Path, bool | None]]:
    """Yields each drawn path in pixels, and whether it is filled; None for separate points."""
    for line in ax.lines:
        joined = line.get_linestyle() != "None"
        yield _in_pixels(line.get_path(), line.get_transform()), False if joined else None
    for patch in ax.patches:
        yield _in_pixels(patch.get_path(), patch.get_transform()), patch.get_fill()
    for collection in ax.collections:
        yield from _parts(collection)
    for text in ax.texts:
        yield Path(text.get_window_extent().corners()), False


def _parts(collection: Collection) -> Iterator[tuple[Path, bool | None]]:
    if hasattr(collection, "get_sizes") and len(collection.get_sizes()):  # a scatter plot
        points = Path(np.asarray(collection.get_offsets()))
        yield _in_pixels(points, collection.get_offset_transform()), None
        return
    for path in collection.get_paths():
        filled = not isinstance(collection, LineCollection)
        yield _in_pixels(path, collection.get_transform()), filled


def _in_pixels(path: Path, transform: Transform) -> Path:
    with np.errstate(all="ignore"):
        points = transform.transform(path.vertices)
    return Path(points[~np.isnan(points).any(1)].clip(-1e6, 1e6))


def _touches(path: Path, filled: bool | None, box: Bbox) -> bool:
    if filled is None or len(path.vertices) < 2:  # type: ignore[arg-type]
        return box.count_contains(path.vertices) > 0
    return path.intersects_bbox(box, filled)
