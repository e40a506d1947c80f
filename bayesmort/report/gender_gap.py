"""The tables and the report of the gender gap study."""

import os

import numpy as np
import pandas as pd

from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page
from bayesmort.report.plots import gender_gap as plots
from bayesmort.report.plots.style import panel, rows_height
from bayesmort.studies.gender_gap import GenderGap, RegionGap


def write_gender_gap(
    study: GenderGap, folder: str | os.PathLike[str], command: str = "", figures: str | None = None
) -> None:
    """Write parameters.csv, clusters.csv, forecast.csv, ratios.csv and report.html."""
    ratios = pd.concat([_ratios(region, study.settings.level) for region in study.regions.values()])
    tables = {
        "parameters": study.parameters,
        "clusters": study.clusters,
        "forecast": study.forecast,
        "ratios": ratios,
    }
    page = Page("The gender gap in mortality", study.source, figures)
    _overview(page, study)
    _noise(page, study)
    _rankings(page, study)
    if len(study.regions) > 2 and study.clusterings:
        _clusters(page, study)
    page.heading("Regions")
    for region in study.regions.values():
        _region(page, region)
    if len(study.diagnostics):
        page.heading("Diagnostics")
        page.table(study.diagnostics, "Every NUTS run")
    page.reproduce(command)
    write_folder(folder, page, {f"{name}.csv": table for name, table in tables.items()})


def _ratios(region: RegionGap, level: float) -> pd.DataFrame:
    table = region.observed.to_dataframe("observed").reset_index()[["age", "year", "observed"]]
    table.insert(0, "region", region.region)
    suffixes = {"": 50.0}
    if region.fitted.sizes["draw"] > 1:
        suffixes |= {"_lower": 50 - level / 2, "_upper": 50 + level / 2}
    for name, draws in (("fitted", region.fitted), ("error", region.errors)):
        for suffix, percent in suffixes.items():
            table[name + suffix] = np.percentile(draws, percent, axis=0).ravel()
    return table


def _overview(page: Page, study: GenderGap) -> None:
    settings, checks, table = study.settings, study.diagnostics, study.parameters
    if not checks.converged.all():
        failed = ", ".join(checks.region[~checks.converged].unique())
        page.verdict(
            False,
            f"Not converged in {failed}: do not rely on these. "
            "Leave --draws and --tune unset, or raise --target-accept.",
        )
    _add_answer(page, study)
    if settings.method == "point":
        how = (
            "The published procedure, which often stops short"
            if settings.as_published
            else "Maximum likelihood"
        )
        page.verdict(
            None,
            f"{how}. In {(~table.identified).sum()} of "
            f"{len(table)} series α and σ are not identified: "
            "read the stationary standard deviation instead. The Feller "
            f"condition holds in {table.feller.sum()}.",
        )
    if settings.method == "laplace":
        page.verdict(
            None, "The mortality fits are approximate (Laplace); only the CIR processes were sampled."
        )
    for region, reason in study.failures.items():
        page.verdict(False, f"{region} failed and is left out: {reason}")
    page.notices(study.notices)
    page.text(
        "The gender gap ratio is the male death rate over the female "
        "one, and its error Y is the observed ratio "
        "over the fitted one. At each age Y follows a Cox-Ingersoll-Ross (CIR) process with long-run mean ζ, "
        "speed α and volatility σ. Where ζ is above 1, the model underestimates the ratio."
    )
    pooling = "pooled" if settings.pooled and settings.method != "point" else "independent"
    page.facts(
        {
            "Model": f"{settings.model.name}, {settings.model.likelihood}, {settings.model.link} link",
            "Sexes": "fitted together" if settings.model.multipopulation else "fitted apart",
            "Regions": len(study.regions),
            "CIR ages": f"{table.age.min()}-{table.age.max()}, {pooling}",
            "Intervals": f"{settings.level:g}%",
            "Seed": study.seed,
        }
    )


def _add_answer(page: Page, study: GenderGap) -> None:
    table = study.parameters
    sizes = 100 * (table.zeta - 1).abs().groupby(table.region).mean().sort_values()
    size = f"{sizes.iloc[0]:.1f}%"
    if len(sizes) > 1:
        size = f"from {size} ({sizes.index[0]}) to {sizes.iloc[-1]:.1f}% ({sizes.index[-1]})"
    text = (
        f"In the long run the model misses the ratio of male to female death rates by {size}, on average "
        f"over ages {table.age.min()}-{table.age.max()}. It underestimates the ratio at "
        f"{(table.zeta > 1).mean():.0%} of them."
    )
    if "zeta_beyond_noise" in table:
        text += (
            f" At {table.zeta_beyond_noise.mean():.0%} the error lies beyond counting noise, where a correct "
            f"model would leave about {100 - study.settings.level:g}%."
        )
    page.answer(text)


def _noise(page: Page, study: GenderGap) -> None:
    if (shares := study.beyond_noise()).empty:
        return
    page.heading("Model failure, or a small population?")
    page.text(
        "Few deaths push ζ above 1 and raise the volatility even when "
        "the model is right. The grey bands in the "
        "regions' plots show how far: deaths were simulated from the "
        "fitted rates, and the model was fitted again. "
        f"A correct model leaves about {100 - study.settings.level:g}% of the ages outside by chance."
    )
    sizes = study.parameters.assign(bias=lambda t: abs(t.zeta - 1)).groupby("region")[
        ["bias", "stationary_sd"]
    ]
    table = pd.concat([sizes.mean(), (100 * shares).round().astype(int)], axis=1)
    names = ["mean |ζ − 1|", "mean stationary sd", "ζ beyond noise, % of ages", "sd beyond noise, % of ages"]
    page.table(table.set_axis(names, axis=1), digits=3)


def _ranking_table(study: GenderGap, measure: str, unit: float) -> pd.DataFrame:
    ranks = study.ranking(measure)
    table = pd.DataFrame(index=ranks.index)
    for bound in ("top_lower", "top_upper", "bottom_lower", "bottom_upper"):
        pairs = zip(ranks[bound] / unit, ranks[f"{bound}_age"], strict=True)
        table[bound.replace("_", ", ")] = [f"{value:.1f} ({age})" for value, age in pairs]
    return table.assign(**{"mean spread": ranks.mean_spread / unit})


def _rankings(page: Page, study: GenderGap) -> None:
    page.heading("Bias and risk")
    height = 0.6 + rows_height(len(study.regions))
    page.figure(plots.gap_underestimation(study, ax=panel(height)), "The share of ages with ζ above 1.")
    page.text(
        "The top and bottom lists hold the 15 ages with the smallest and "
        "the largest values, or half of the ages "
        "when there are under 30. The mean spread is the average distance between neighbouring ranked values."
    )
    for measure, unit in (("bias", 1e-4), ("sigma", 1e-2), ("stationary_sd", 1e-2)):
        page.heading(plots.LABELS[measure], 3)
        page.table(
            _ranking_table(study, measure, unit), f"Bounds in units of {unit:g}, with their ages", digits=3
        )
        grid = [plots.gap_older_shares(study, measure, ax=panel(height))]
        caption = "The share of ages from 65 in the top and bottom lists."
        if len(study.regions) > 1:
            grid.append(plots.gap_spread(study, measure, ax=panel(4.0)))
            caption += " In the scatter, regions at the lower left are fitted best."
        page.figure(grid, caption)
    page.heading("Ages in the top lists of both bias and σ", 3)
    page.table(study.best_ages().map(lambda ages: ", ".join(map(str, ages))).to_frame())


def _clusters(page: Page, study: GenderGap) -> None:
    page.heading("Clusters")
    page.text("Each region's curve over age is a B-spline, and k-means groups the splines' coefficients.")
    for name, clustering in study.clusterings.items():
        page.heading(plots.LABELS[name], 3)
        page.figure(
            [plots.gap_clusters(study, name, ax=panel()), plots.gap_elbow(study, name, ax=panel())],
            "The dotted line marks the number of clusters in use.",
        )
        page.table(
            clustering.labels.reset_index().groupby("cluster").region.agg(", ".join).to_frame("regions")
        )
        if clustering.together is not None:
            page.figure(
                plots.gap_shared_clusters(study, name, ax=panel(4.6, 5.5)),
                "From clustering the posterior draws one by one.",
            )


def _region(page: Page, region: RegionGap) -> None:
    page.heading(region.region, 3)
    ages = region.draws.age.values
    grid = [plots.gap_parameter(region, name, ax=panel(2.8)) for name in ("zeta", "stationary_sd", "sigma")]
    grid.append(plots.gap_errors(region, ax=panel(2.8)))
    grid += [plots.gap_forecast(region, ages[len(ages) * quarter // 4], ax=panel(2.8)) for quarter in (1, 3)]
    page.figure(
        grid, "The CIR correction adds the yearly error, so its band is for ratios as they will be observed."
    )
    shown = region.parameters.filter(regex="^(?!.*noise|.*_lower|.*_upper)")
    page.table(shown, f"CIR parameters of {region.region}")
