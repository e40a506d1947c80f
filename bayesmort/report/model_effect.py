"""The tables and the report of the model-effect study."""

from pathlib import Path

import numpy as np

from bayesmort.report.folder import write_folder
from bayesmort.report.page import Page
from bayesmort.report.plots.model_effect import indicator_bands, residual_contour, residual_correlogram
from bayesmort.report.plots.style import panels
from bayesmort.studies.bootstrap import logit_residuals, resample_blocks
from bayesmort.studies.model_effect import ModelEffect


def write_model_effect(study: ModelEffect, folder: Path, command: str, notices: list[str]) -> None:
    first = study.fits["LC1"]
    page = Page("The model effect", first.data.describe())
    page.notices(notices)
    for name, posterior in study.posteriors.items():
        if check := posterior.diagnostics:
            page.verdict(
                check.converged, f"{name}: {'the posterior converged.' if check.converged else check.advice}"
            )
    page.heading("Functional ANOVA")
    page.text(
        "Each curve is the central projection of one bootstrap refit. With enough replicates any "
        "difference is "
        "significant, so read the effect size too: the widest gap in any year, in the indicator's own units."
    )
    page.table(study.anova, digits=3)
    page.table(
        study.pairs,
        "Pairs of models, with Bonferroni's correction, and their gap in the last year.",
        digits=3,
    )
    page.heading("Intervals")
    for name, rows in study.intervals.groupby("indicator", sort=False):
        grid = panels(3, sharey=True)
        for ax, (model, own) in zip(grid, rows.groupby("model", sort=False), strict=True):
            indicator_bands(own, ("source",), ax=ax).set_title(str(model))
        page.figure(grid, f"{name}, by source of uncertainty. RLC1 and RLC2 are the bootstrap's residuals.")
    tables = {"anova": study.anova, "pairs": study.pairs, "intervals": study.intervals}
    if len(study.differences):
        tables["differences"] = gaps = study.differences
        page.heading("Posterior differences")
        page.table(
            gaps[gaps.year == gaps.year.max()],
            "The first model less the second, from independent draws.",
            digits=3,
        )
    page.heading("The block size")
    residuals, grid = logit_residuals(first), panels(4)
    resampled = resample_blocks(residuals, study.block, np.random.default_rng(first.seed))
    for column, (title, values) in enumerate((("LC1 residuals", residuals), ("resampled", resampled))):
        residual_contour(values, first.data.ages, first.years, ax=grid[column]).set_title(title)
        residual_correlogram(values, ax=grid[2 + column])
    page.figure(
        grid, "Blocks of {} ages by {} years. A good size makes the two sides alike.".format(*study.block)
    )
    page.text(f"The seed was {first.seed}.")
    page.reproduce(command)
    write_folder(folder, page, {f"{name}.csv": table for name, table in tables.items()})
