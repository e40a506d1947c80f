"""Many populations at a glance."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.errors import DataError
from bayesmort.lifetable.labels import indicator_label
from bayesmort.report.plots.style import (
    COLOURS,
    GREY,
    INK,
    MOST_NAMED,
    axes,
    fan,
    rows_height,
    short,
    threads,
    title,
)
from bayesmort.surfaces import summarise


def ranked_intervals(
    draws: xr.DataArray,
    year: int | None = None,
    *,
    whole: xr.DataArray | None = None,
    level: float = 90,
    ax: Axes | None = None,
) -> Axes:
    """Each population's median and interval in one year, highest first. Up to 45 are named.

    Parameters
    ----------
    draws : DataArray
        An indicator (draw, population, year).
    year : int, optional
        By default the last.
    whole : DataArray, optional
        Draws (draw, year) of their total. Populations that are clearly above or below it are coloured.
    level : float
        Of the intervals, and the probability that counts as clear, in percent.
    ax : Axes, optional
        Where to draw.
    """
    year = int(draws.year[-1]) if year is None else year
    if year not in draws.year:
        raise DataError(f"These draws cover {int(draws.year[0])}-{int(draws.year[-1])}, not {year}.")
    name, values = indicator_label(draws.name), draws.sel(year=year).dropna("population")
    values = values.sortby(-values.median("draw"))
    found, ranks = name.factor * summarise(values, level), 1 + np.arange(values.sizes["population"])
    ax, named = axes(ax, (7.0, rows_height(len(ranks)))), len(ranks) <= MOST_NAMED
    shades = np.full(len(ranks), COLOURS[0])
    if whole is not None:
        gap = summarise(values - whole.sel(year=year), level)
        shades = np.where(gap["lower"] > 0, COLOURS[0], np.where(gap["upper"] < 0, COLOURS[1], GREY))
        ax.axvline(name.factor * float(whole.sel(year=year).median()), color=INK, linewidth=1, linestyle="--")
    ax.hlines(ranks, found["lower"], found["upper"], list(shades), linewidth=2 if named else 0.6, alpha=0.6)
    ax.scatter(found["median"], ranks, 18 if named else 2, list(shades), zorder=3)
    if named:
        regional = "region" in values.coords and len(set(values.region.values)) == len(ranks)
        ax.set_yticks(ranks, map(short, values["region" if regional else "population"].values), fontsize=9)
    else:
        ax.set_ylabel("Rank")
    ax.set(xlabel=str(name), ylim=(ranks.size + 0.7, 0.3))
    title(ax, year)
    return ax


def gaps_over_time(
    draws: xr.DataArray, whole: xr.DataArray | None = None, *, level: float = 90, ax: Axes | None = None
) -> Axes:
    """Each population's mean gap to the whole as a thin line, with fans for the highest and the lowest.

    Parameters
    ----------
    draws : DataArray
        An indicator (draw, population, year).
    whole : DataArray, optional
        Draws (draw, year) of their total; by default the plain mean of the populations.
    level : float
        Of the fans, in percent.
    ax : Axes, optional
        Where to draw.
    """
    name, ax = indicator_label(draws.name), axes(ax)
    centre = draws.mean("population") if whole is None else whole
    means = name.factor * (draws.mean("draw", skipna=False) - centre.mean("draw")).transpose(
        "population", "year"
    )
    threads(ax, draws.year, means, GREY)
    overall = means.mean("year")
    for shade, label in zip(COLOURS, (overall.idxmax().item(), overall.idxmin().item()), strict=False):
        gaps = name.factor * (draws.sel(population=label) - centre).transpose("draw", "year")
        fan(ax, draws.year, gaps, levels=(level,), color=shade, label=label)
    ax.axhline(0, color=INK, linewidth=0.7)
    ax.set(xlabel="Year", ylabel=f"Gap, {name.unit}" if name.unit else "Gap")
    title(ax, name.title, "gap to the mean" if whole is None else "gap to the total")
    ax.legend(
        frameon=False,
        fontsize=9,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=2,
        columnspacing=1,
        handlelength=1,
    )
    return ax
