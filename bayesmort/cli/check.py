"""`bayesmort check`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from bayesmort.cli.compare import ReportFolder, require_report
from bayesmort.cli.options import Figures, Json, Seed
from bayesmort.cli.output import command_line, print_json, say
from bayesmort.progress import stage


def command(
    file: Annotated[Path, Argument(metavar="FIT.nc", help="A saved fit.")],
    out: ReportFolder = None,
    seed: Seed = None,
    figures: Figures = None,
    as_json: Json = False,
) -> None:
    """Check a fit against data simulated from it: dispersion, residual patterns and PIT."""
    require_report(out, figures)

    from bayesmort.evaluation import predictive_checks
    from bayesmort.report.comparison import write_checks
    from bayesmort.results import load

    fit = load(file)
    with stage("Simulating data from the fit"):
        checks = predictive_checks(fit, seed)
    if out is not None:
        with stage("Drawing the report"):
            write_checks(fit, checks, out, command=command_line(), figures=figures)
        say(f"Wrote {out / 'report.html'}")
    if as_json:
        print_json({"checks": checks.table.reset_index().to_dict("records"), "advice": checks.advice})
    else:
        print(checks)
