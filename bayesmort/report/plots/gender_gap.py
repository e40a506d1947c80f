"""Plots of the gender gap study."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmort.errors import ModelError
from bayesmort.report.plots.style import INK, axes, band, colour, legend, plain, rows_height, short, title

if TYPE_CHECKING:
    from bayesmort.studies.gender_gap import GenderGap, RegionGap

LABELS = {
    "bias": "Bias |ζ − 1|",
    "alpha": "Speed of reversion α",
    "zeta": "Long-run error ζ",
    "sigma": "Volatility σ",
    "stationary_sd": "Long-run standard deviation",
}


def gap_errors(region: "RegionGap", *, ax: Axes | None = None) -> Axes:
    """The median error Y by age and year, at the CIR ages. Gaps are grey."""
    ax, errors = axes(ax), region.errors.sel(age=region.draws.age).median("draw", skipna=False)
    norm = CenteredNorm(1, float(abs(errors - 1).quantile(0.98)))
    mesh = ax.pcolormesh(errors.year, errors.age, errors, cmap="RdBu_r", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, extend="both")
    ax.set(xlabel="Year", ylabel="Age", facecolor="0.6")
    title(ax, "Observed over fitted ratio", region.region)
    ax.grid(False)
    return ax


def gap_parameter(region: "RegionGap", name: str = "zeta", *, ax: Axes | None = None) -> Axes:
    """A CIR parameter by age, against what counting noise alone would give."""
    if name not in region.draws:
        raise ModelError(f"No parameter {name!r}: choose from {', '.join(map(str, region.draws))}.")
    ax, table = axes(ax), region.parameters
    if f"{name}_noise_lower" in table:
        bounds = table[f"{name}_noise_lower"], table[f"{name}_noise_upper"]
        ax.fill_between(table.age, *bounds, color="0.8", linewidth=0, label="counting noise")
    if f"{name}_lower" in table:
        band(ax, table.age, table[f"{name}_lower"], table[name], table[f"{name}_upper"], label="posterior")
    else:
        ax.plot(table.age, table[name], ".-", color=colour(0), linewidth=1, label="estimate")
        if name in ("alpha", "sigma"):
            loose = table[~table.identified]
            ax.plot(
                loose.age, loose[name], "o", color=colour(0), markerfacecolor="white", label="not identified"
            )
    if f"{name}_beyond_noise" in table:
        beyond = table[table[f"{name}_beyond_noise"]]
        ax.plot(beyond.age, beyond[name], "x", color=colour(1), label="beyond noise")
    if name == "zeta":
        ax.axhline(1, color=INK, linewidth=0.7)
    ax.set_xlabel("Age")
    title(ax, LABELS[name], region.region)
    legend(ax)
    return ax


def gap_forecast(region: "RegionGap", age: int = 65, *, ax: Axes | None = None) -> Axes:
    """The observed, fitted and future ratio at one age, with and without the CIR correction."""
    if age not in region.observed.age:
        raise ModelError(
            f"Age {age} was not fitted: choose from {', '.join(map(str, region.observed.age.values))}."
        )
    ax, observed = axes(ax), region.observed.sel(age=age)
    ax.plot(observed.year, observed, ".", color=INK, label="observed")
    ax.plot(observed.year, region.fitted.sel(age=age).median("draw"), color=colour(0))
    for correction, label, shade in (("cir", "with CIR", colour(1)), ("none", "model", colour(0))):
        rows = region.forecast[(region.forecast.age == age) & (region.forecast.correction == correction)]
        if len(rows):
            band(ax, rows.year, rows.lower, rows["median"], rows.upper, color=shade, label=label)
    ax.set_xlabel("Year")
    title(ax, f"Male over female death rate at age {age}", region.region)
    legend(ax)
    return ax


def _share_bars(shares: pd.DataFrame, meaning: str, ax: Axes | None) -> Axes:
    ax, places = axes(ax, (7.0, 1 + rows_height(len(shares)))), np.arange(len(shares))
    for number, (label, values) in enumerate(shares.items()):
        ax.barh(places + 0.4 * number - 0.2, values, 0.4, color=colour(number), label=label)
    ax.set_yticks(places, map(short, shares.index), fontsize=9)
    ax.set(xlabel=meaning, xlim=(0, 1), ylim=(len(shares) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(False, axis="y")
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def gap_underestimation(study: "GenderGap", *, ax: Axes | None = None) -> Axes:
    """The share of ages at which the model underestimates the ratio, by age group."""
    shares = study.underestimation()[["younger", "older"]].set_axis(["under 65", "from 65"], axis=1)
    return _share_bars(shares, "Ages at which the ratio is underestimated", ax)


def gap_older_shares(study: "GenderGap", measure: str = "bias", *, ax: Axes | None = None) -> Axes:
    """How many of the best and of the worst fitted ages are 65 or over."""
    shares = study.ranking(measure)[["top_older", "bottom_older"]]
    names = ["among the smallest", "among the largest"]
    return _share_bars(shares.set_axis(names, axis=1), f"{LABELS[measure]}: share of ages from 65", ax)


def gap_spread(study: "GenderGap", measure: str = "bias", *, ax: Axes | None = None) -> Axes:
    """Each region's smallest value against its mean spread."""
    table, ax = study.ranking(measure), axes(ax, (7.0, 4.5))
    ax.plot(table.top_lower, table.mean_spread, "o", color=colour(0), markersize=4)
    for region, row in table.iterrows():
        place = row.top_lower, row.mean_spread
        ax.annotate(plain(region), place, xytext=(4, 2), textcoords="offset points", fontsize=8)
    ax.set(xlabel=f"{LABELS[measure]}, smallest", ylabel="Mean spread", xscale="log", yscale="log")
    return ax


def gap_clusters(study: "GenderGap", name: str = "zeta", *, ax: Axes | None = None) -> Axes:
    """The regions' curves, coloured by cluster."""
    clustering, ax = study.clusterings[name], axes(ax)
    for number, curves in clustering.curves.groupby(clustering.labels):
        lines = ax.plot(curves.columns, curves.T, color=colour(number - 1), linewidth=1)
        members = plain(", ".join(curves.index)) if len(curves) < 4 else f"{len(curves)} regions"
        lines[0].set_label(f"{number}: {members}")
    ax.set_xlabel("Age")
    title(ax, LABELS[name], "curves by cluster")
    legend(ax)
    return ax


def gap_elbow(study: "GenderGap", name: str = "zeta", *, ax: Axes | None = None) -> Axes:
    """The within-cluster sum of squares against the number of clusters, with the number in use marked."""
    clustering, ax = study.clusterings[name], axes(ax)
    ax.plot(clustering.inertia, "o-", color=colour(0))
    ax.axvline(clustering.labels.max(), color=colour(1), linestyle=":")
    ax.set(xlabel="Clusters", xticks=clustering.inertia.index)
    title(ax, "Within-cluster sum of squares")
    return ax


def gap_shared_clusters(study: "GenderGap", name: str = "zeta", *, ax: Axes | None = None) -> Axes:
    """The posterior probability that two regions share a cluster."""
    clustering = study.clusterings[name]
    if clustering.together is None:
        raise ModelError("Probabilities of sharing a cluster need a posterior: use the nuts method.")
    ax, order = axes(ax, (7, 6)), clustering.curves.mean(axis=1).sort_values().index
    image = ax.imshow(clustering.together.loc[order, order], cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(image, ax=ax)
    ax.set_xticks(range(len(order)), map(short, order), rotation=90, fontsize=8)
    ax.set_yticks(range(len(order)), map(short, order), fontsize=8)
    title(ax, LABELS[name], "chance of sharing a cluster")
    ax.grid(False)
    return ax
