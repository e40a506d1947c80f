"""The figures that show a break in the exposures."""

import numpy as np
from matplotlib.axes import Axes

from bayesmort.data import MortalityData
from bayesmort.data.breaks import Break, find_breaks
from bayesmort.report.page import Page
from bayesmort.report.plots.style import GREY, colour, legend, panel, title


def add_breaks(page: Page, data: MortalityData) -> None:
    """For each break, the exposure and the deaths where it is largest."""
    if not (breaks := find_breaks(data)):
        return
    page.heading("Breaks in the exposures", 3)
    caption = "Deaths should follow the exposure. Where they do not, the rates jump though mortality has not."
    page.figure([_plot(data, one) for one in breaks], " ".join([*map(str, breaks), caption]))


def _plot(data: MortalityData, one: Break) -> Axes:
    """The cells whose exposure jumped most, in the same direction as the largest jump."""
    jumps = one.changes.sum(axis=-1)
    jumps = jumps * np.sign(jumps.flat[np.abs(jumps).argmax()])
    cells = data.observed.values & (jumps >= np.quantile(jumps[jumps > 0], 0.9) / 2)[..., None]
    ax, before = panel(), np.flatnonzero(data.years < one.years[0])[-3:]
    for number, (name, counts) in enumerate({"Exposure": data.exposure, "Deaths": data.deaths}.items()):
        sums = np.where(cells.any(axis=(0, 1)), np.where(cells, counts.values, 0).sum(axis=(0, 1)), np.nan)
        ax.plot(data.years, 100 * sums / np.nanmean(sums[before]), color=colour(number), label=name)
    ax.axvspan(one.years[0] - 1, one.years[1], color=GREY, alpha=0.2, linewidth=0)
    ax.set(xlabel="Year", ylabel="Before the break = 100")
    title(ax, f"The break in {one.when}", "the ages and places most affected")
    legend(ax)
    return ax
