"""`bayesmort tables`."""

from typing import Annotated

from typer import Argument, Option

from bayesmort.cli.basis_options import FIT_HELP, PATHS, BasisOptions, Paths
from bayesmort.cli.options import Figures, OutFolder, Seed, To
from bayesmort.cli.output import command_line, say
from bayesmort.progress import stage


def command(
    to: To,
    out: OutFolder,
    basis: BasisOptions,
    file: Annotated[str | None, Argument(metavar="[FIT.nc]", help=FIT_HELP)] = None,
    first: Annotated[
        int | None,
        Option("--from", metavar="YEAR", help="[default: the first after the data, or the base table's]"),
    ] = None,
    quantile: Annotated[
        float, Option(metavar="P", help="Of each q over the paths: 0.005 gives light mortality.")
    ] = 0.5,
    paths: Paths = PATHS,
    seed: Seed = None,
    figures: Figures = None,
) -> None:
    """Write an actuary's tables to age 120.

    Writes q.csv, improvement.csv, life_tables.csv, tables.xlsx, two XTbML files for each population, and
    report.html.
    """
    from bayesmort.actuarial import projected_tables
    from bayesmort.report import write_tables
    from bayesmort.report.page import recorded_notices

    with recorded_notices() as notices:
        published = basis.arguments()
        with stage("Computing the tables"):
            forecast = basis.forecast(file, to, paths, seed)
            tables = projected_tables(forecast, first=first, last=to, quantile=quantile, **published)
    with stage("Writing the tables"):
        write_tables(tables, out, figures=figures, notices=notices, command=command_line())
    say(f"Wrote {out / 'tables.xlsx'}, and the CSV and XTbML files and the report beside it")
