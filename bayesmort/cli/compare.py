"""`bayesmort compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayesmort.cli.options import Figures, Json, writable_folder
from bayesmort.cli.output import command_line, print_json, say
from bayesmort.errors import BayesmortError
from bayesmort.progress import stage

ReportFolder = Annotated[
    Path | None,
    Option("--out", metavar="DIR", callback=lambda out: out and writable_folder(out), help="Write a report."),
]
BY_LOO = ["elpd_loo", "se_loo", "diff_loo", "se_diff_loo", "p_loo", "elpd_waic", "weight", "n_high_pareto_k"]
BY_AIC = [
    "n_parameters",
    "log_likelihood",
    "aic",
    "delta_aic",
    "delta_aicc",
    "delta_bic",
    "rank_bic",
    "weight",
    "figures_of",
]


def require_report(out: Path | None, figures: str | None) -> None:
    """Refuse --figures without the report that has them."""
    if figures and out is None:
        raise BayesmortError("--figures needs --out too.")


def command(
    files: Annotated[list[Path], Argument(metavar="FIT.nc...", help="Two or more fits to the same cells.")],
    out: ReportFolder = None,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Rank fits by PSIS-LOO and WAIC, or point fits by AIC and BIC.

    This judges how they fit the past. To judge their forecasts, use backtest.
    """
    require_report(out, figures)
    names = [file.stem for file in files]
    if len(set(names)) < len(names):
        names = [str(file.with_suffix("")) for file in files]
    if len({file.resolve() for file in files}) < len(files) or len(set(names)) < len(names):
        raise BayesmortError("A fit is named twice: give each file once, under its own name.")

    from bayesmort.evaluation.comparison import compare_with_cells
    from bayesmort.report.comparison import write_comparison
    from bayesmort.report.page import recorded_notices
    from bayesmort.results import load

    fits = {name: load(file) for name, file in zip(names, files, strict=True)}
    with recorded_notices() as notices, stage("Comparing the fits"):
        table, cells = compare_with_cells(fits)
    if out is not None:
        with stage("Drawing the report"):
            write_comparison(
                fits, table, cells, out, command=command_line(), notices=notices, figures=figures
            )
        say(f"Wrote {out / 'report.html'}")
    if as_json:
        rows = [dict.fromkeys(["name", *BY_LOO]) | row for row in table.reset_index().to_dict("records")]
        print_json({"models": rows, "ranked_by": "elpd_loo" if cells else "aic", "notices": notices})
    else:
        print(table[BY_LOO if cells else BY_AIC].to_string(float_format="{:.2f}".format, index_names=False))
