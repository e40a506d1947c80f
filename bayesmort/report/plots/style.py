"""The look that all plots share."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesmort.errors import DataError

# Distinct under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7f7f7f")
INK = "#1d2733"
PAGE_WIDTH = 11.0


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def plain(text: Any) -> str:
    """Users' text as a label: matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e3e7ec", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return ax


def axes(ax: Axes | None = None, size: tuple[float, float] = (7.0, 4.0)) -> Axes:
    """The caller's axes as they are, or new ones in the shared style."""
    return _styled(plt.subplots(figsize=size, layout="constrained")[1]) if ax is None else ax


def panels(count: int, columns: int | None = None, height: float | None = None, **options: Any) -> np.ndarray:
    """A flat array of `count` axes in a page-wide grid. `height` is a row's; `options` go to `subplots`."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    size = (PAGE_WIDTH if columns > 1 else 7.0, rows * (height or (3.5 if columns <= 2 else 9 / columns)))
    grid = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)[
        1
    ].ravel()
    grid[0].figure.get_layout_engine().set(hspace=0.06)
    for spare in grid[count:]:
        spare.remove()
    for ax in grid[:count]:
        _styled(ax).tick_params(labelbottom=True)
    return grid[:count]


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
    ax.plot(x, middle, color=color, linewidth=1.5, label=label and plain(label))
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
    draws = np.asarray(draws)
    for level in levels:
        lower, upper = np.percentile(draws, [50 - level / 2, 50 + level / 2], axis=0)
        ax.fill_between(x, lower, upper, color=color, alpha=0.2, linewidth=0)
    ax.plot(x, np.median(draws, axis=0), color=color, linewidth=1.5, label=label and plain(label))
    return ax


def mark_jump_off(ax: Axes, first_forecast_year: int) -> None:
    ax.axvline(first_forecast_year - 0.5, color="#8793a0", linewidth=0.8, linestyle=":")


def one_population(labels: Sequence[str], population: str | None) -> str:
    """The population that a one-population plot shows."""
    if population is None and len(labels) == 1:
        return str(labels[0])
    if population is None or population not in labels:
        raise DataError(f"Name the population to plot: choose from {', '.join(labels)}.")
    return population
