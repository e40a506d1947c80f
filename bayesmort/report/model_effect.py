"""The tables and the report of the model-effect study."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmort.lifetable.labels import indicator_label, lower_first
from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page
from bayesmort.report.plots.model_effect import (
    bootstrap_curves,
    bootstrap_parameter,
    indicator_bands,
    lorenz_curves,
    mean_curves,
    residual_contour,
    residual_correlogram,
)
from bayesmort.report.plots.style import panel, same_scale, title
from bayesmort.report.sections.fit import add_failure, method_cautions
from bayesmort.studies.bootstrap import logit_residuals, resample_blocks
from bayesmort.studies.model_effect import ModelEffect

SIGNIFICANCE = 0.05


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    titles = [indicator_label(name).title for name in table.indicator]
    return table.assign(indicator=titles)


def _add_curves(page: Page, study: ModelEffect) -> None:
    names = list(study.curves.indicator.unique())
    page.heading("The curves")
    page.figure(
        [bootstrap_curves(study.curves, names[0], outliers=shown, ax=panel()) for shown in (True, False)],
        "Every refit's central projection, with the outliers (dotted) and without them.",
    )
    page.figure([mean_curves(study.curves, name, ax=panel()) for name in names], "Each model's mean.")
    if any(name.startswith("gini") for name in names):
        first, last = study.fits["LC1"], int(study.curves.year.max())
        lorenz = lorenz_curves(first.forecast(last, noise=False), [int(first.years[0]), last], ax=panel())
        page.figure([lorenz], "Under LC1. The nearer the diagonal, the more equal the lengths of life.")


def _add_parameters(page: Page, study: ModelEffect) -> None:
    bootstrap, fit = study.bootstraps["LC2ind", "RLC2"], study.fits["LC2ind"]
    page.figure(
        [
            bootstrap_parameter(bootstrap, fit, name, ax=panel())
            for name in ("beta1", "kappa1", "beta2", "kappa2")
        ],
        "90% intervals of the parameters of LC2. They should hold the estimates, which are dashed.",
    )


def write_model_effect(
    study: ModelEffect, folder: Path, command: str, notices: Sequence[str], figures: str | None = None
) -> None:
    """Write anova.csv, pairs.csv, intervals.csv, curves.csv, differences.csv (posteriors) and report.html."""
    first = study.fits["LC1"]
    page = Page("The model effect", first.data.describe(), figures)
    for posterior in study.posteriors.values():
        add_failure(page, posterior)
    for row in study.anova[study.anova.effect == "model"].itertuples():
        about = indicator_label(row.indicator)
        size = f"{row.effect_size:.2g} {'years' if about.unit == 'years' else ''}".strip()
        verdict = "significant" if row.p_value < SIGNIFICANCE else "not significant"
        page.answer(
            f"The choice of model moves the projected {lower_first(about.title)} by up to {size}, which is "
            f"{verdict} at {SIGNIFICANCE:.0%} (p = {row.p_value:.2g})."
        )
    cautions = [text for fit in study.posteriors.values() for text in method_cautions(fit)]
    page.notices([*cautions, *notices])
    page.heading("Functional ANOVA")
    page.text(
        "Each curve is the central projection of one bootstrap refit. With enough replicates any "
        "difference is "
        "significant, so read the effect size too: the widest gap in any year, in the indicator's own units."
    )
    page.table(_readable(study.anova), digits=3, numbers=study.anova)
    page.table(
        _readable(study.pairs),
        "Pairs of models, with Bonferroni's correction, and their gap in the last year.",
        digits=3,
    )
    _add_curves(page, study)
    page.heading("Intervals")
    for name, rows in study.intervals.groupby("indicator", sort=False):
        grid, label = [], indicator_label(name).title
        for model, own in rows.groupby("model", sort=False):
            grid.append(indicator_bands(own, ("source",), ax=panel(3.0, 4.0)))
            title(grid[-1], label, model)
        caption = f"{label}, by source of uncertainty. RLC1 and RLC2 are the bootstrap's residuals."
        page.figure(same_scale(grid), caption, columns=3)
    tables = {
        "anova": study.anova,
        "pairs": study.pairs,
        "intervals": study.intervals,
        "curves": study.curves,
    }
    if len(study.differences):
        tables["differences"] = gaps = study.differences
        page.heading("Posterior differences")
        page.table(
            _readable(gaps[gaps.year == gaps.year.max()]),
            "The first model less the second, from independent draws.",
            digits=3,
        )
    page.heading("The block size")
    residuals, grid = logit_residuals(first), []
    resampled = resample_blocks(residuals, study.block, np.random.default_rng(first.seed))
    for name, values in (("Residuals of LC1", residuals), ("Resampled residuals", resampled)):
        grid += [
            residual_contour(values, first.data.ages, first.years, ax=panel()),
            residual_correlogram(values, ax=panel()),
        ]
        for ax in grid[-2:]:
            title(ax, name)
    page.figure(
        grid,
        "Blocks of {} ages by {} years. With a good size, the two sets look alike.".format(*study.block),
    )
    _add_parameters(page, study)
    page.text(f"The seed was {first.seed}.")
    page.reproduce(command)
    write_folder(folder, page, {f"{name}.csv": table for name, table in tables.items()})
