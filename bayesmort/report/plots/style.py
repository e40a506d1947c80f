"""The look that all plots share."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from bayesmort.data.selection import listing
from bayesmort.errors import DataError

# Distinct under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7f7f7f")
INK = "#1d2733"
GREY = "#8793a0"
# Half of a page, or the whole of a phone's screen.
PANEL_WIDTH, PANEL_HEIGHT = 5.0, 3.3
TITLE_LETTERS = 52
NAME_LETTERS = 28
MOST_NAMED = 45


def colour(number: int) -> str:
    """The colour of the series with this number."""
    return COLOURS[number % len(COLOURS)]


def plain(text: object) -> str:
    """Users' text as a label: matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def short(name: object) -> str:
    """A name for a legend or an axis, without its middle if it would squeeze the plot."""
    text, half = str(name), NAME_LETTERS // 2
    return plain(text if len(text) <= NAME_LETTERS else f"{text[:half]}…{text[1 - half :]}")


def title(ax: Axes, *parts: object) -> None:
    """Set the title from its parts that are not empty, on as many lines as it needs."""
    text = textwrap.fill(": ".join(str(part) for part in parts if part), TITLE_LETTERS, max_lines=3)
    ax.set_title(plain(text), fontsize=10.5, y=1)


def legend(ax: Axes) -> None:
    """Name the labelled series."""
    ax.legend(frameon=False, fontsize=9)


def _styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e3e7ec", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9.5)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return ax


def axes(ax: Axes | None = None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """The caller's axes as they are, or new ones of pyplot's in the shared style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return _styled(plt.subplots(figsize=size, layout="constrained")[1])


def panel(height: float = PANEL_HEIGHT, width: float = PANEL_WIDTH) -> Axes:
    """Axes for a report, on a figure of their own that pyplot knows nothing of."""
    # With a `rect`, even its default one, the layout is worked out twice.
    figure = Figure((width, height), layout=TightLayoutEngine(rect=None))  # type: ignore[arg-type]
    FigureCanvasAgg(figure)
    return _styled(figure.add_subplot())


def rows_height(count: int) -> float:
    """The inches that a plot needs to name so many rows."""
    return 1.3 + 0.2 * count if count <= MOST_NAMED else PANEL_HEIGHT


def same_scale(grid: Sequence[Axes]) -> Sequence[Axes]:
    """Give plots that are drawn already one vertical scale."""
    limits = [ax.get_ylim() for ax in grid]
    for ax in grid:
        ax.set_ylim(np.min(limits), np.max(limits))
    return grid


def rate_axis(ax: Axes) -> None:
    """A logarithmic axis for central rates, which reads as deaths per 1,000."""
    ax.set(yscale="log", ylabel="Deaths a year per 1,000")
    per_thousand = FuncFormatter(lambda rate, _: f"{1000 * rate:,g}")
    ax.yaxis.set_major_formatter(per_thousand)
    lowest, highest = ax.get_ylim()
    if highest > 30 * lowest:
        ax.yaxis.set_minor_locator(NullLocator())
    elif highest > 4 * lowest:
        ax.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    ax.yaxis.set_minor_formatter(per_thousand)


def index_axis(ax: Axes) -> Axes:
    """A logarithmic axis for an index around 100, on which a steady improvement is a straight line."""
    ax.set(yscale="log", ylabel="Index")
    ax.autoscale_view()
    lowest, highest = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if highest > 5 * lowest else MaxNLocator(6))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())
    return ax


def band(
    ax: Axes,
    x: ArrayLike,
    lower: ArrayLike,
    middle: ArrayLike,
    upper: ArrayLike,
    *,
    color: str = COLOURS[0],
    label: str | None = None,
) -> Axes:
    """A line inside its interval."""
    ax.fill_between(x, lower, upper, color=color, alpha=0.22, linewidth=0)
    ax.plot(x, middle, color=color, linewidth=1.5, label=label and short(label))
    return ax


def fan(
    ax: Axes,
    x: ArrayLike,
    draws: ArrayLike,
    *,
    levels: Sequence[float] = (50, 90),
    color: str = COLOURS[0],
    label: str | None = None,
) -> Axes:
    """The median of `draws` (draw, x) inside central intervals, with `levels` in percent."""
    ends = [50 + side * level / 2 for level in levels for side in (-1, 1)]
    return fan_of_ends(ax, x, np.percentile(np.asarray(draws), [50, *ends], axis=0), color, label)


def fan_of_ends(ax: Axes, x: ArrayLike, ends: ArrayLike, color: str, label: str | None = None) -> Axes:
    """A `fan` from its rows: the median, and then the lower and the upper end of each interval."""
    median, *bounds = np.asarray(ends)
    for lower, upper in zip(bounds[::2], bounds[1::2], strict=True):
        ax.fill_between(x, lower, upper, color=color, alpha=0.2, linewidth=0)
    ax.plot(x, median, color=color, linewidth=1.5, label=label and short(label))
    return ax


def threads(ax: Axes, x: ArrayLike, lines: ArrayLike, color: str = COLOURS[0]) -> Axes:
    """Many thin lines (line, x), the fainter the more there are."""
    points = np.stack(np.broadcast_arrays(np.asarray(x), np.asarray(lines)), axis=-1)
    opacity = float(np.clip(3 / np.sqrt(len(points)), 0.12, 0.7))
    ax.add_collection(LineCollection(list(points), colors=color, linewidths=0.7, alpha=opacity))
    ax.autoscale_view()
    return ax


def mark_jump_off(ax: Axes, first_forecast_year: int) -> None:
    """A dotted line between the fitted and the projected years."""
    ax.axvline(first_forecast_year - 0.5, color=GREY, linewidth=1, linestyle=":")


def one_population(labels: Sequence[str], population: str | None) -> str:
    """The population that a one-population plot shows."""
    if population is None and len(labels) == 1:
        return str(labels[0])
    if population is None or population not in labels:
        raise DataError(f"Name the population to plot: choose from {listing(labels)}.")
    return population
