"""`bayesmort excess`."""

from typing import Annotated

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import ModelName, ModelOptions, SizedSamplerOptions
from bayesmort.cli.options import Figures, Level, OutFolder
from bayesmort.cli.output import command_line, say


def command(
    source: DataOptions,
    options: ModelOptions,
    sampler: SizedSamplerOptions,
    out: OutFolder,
    baseline_to: Annotated[int, Option(metavar="YEAR", help="The baseline's last year.")],
    baseline_from: Annotated[
        int | None, Option(metavar="YEAR", help="Its first year. [default: 30 years in all, at most]")
    ] = None,
    model: ModelName = None,
    sensitivity: Annotated[bool, Option(help="Fit other baselines too.")] = True,
    level: Level = 90,
    figures: Figures = None,
) -> None:
    """Deaths in the years after a baseline, against those expected from it.

    Writes excess.csv, excess_totals.csv, life_expectancy.csv, baselines.csv, fit.nc and report.html.
    """
    from bayesmort.report import write_excess
    from bayesmort.report.page import recorded_notices
    from bayesmort.studies.excess_deaths import excess
    from bayesmort.studies.small_areas import without_sums

    data = source.read(covariates=options.columns(model))
    with recorded_notices() as notices:
        data = without_sums(data)
    chosen = options.for_data(model, data)
    say(f"Fitting {chosen.name} up to {baseline_to} ...")
    found = excess(
        data, baseline_to, baseline_from=baseline_from, model=chosen, level=level, **sampler.settings
    )
    write_excess(
        found,
        out,
        sensitivity=sensitivity,
        figures=figures,
        notices=notices,
        command=command_line(),
        progress=True,
    )
    say(f"Wrote {out / 'report.html'}, and the tables and the fit beside it")
    whole = found.whole()
    print(
        f"{whole['excess']:z,.0f} excess deaths ({level:g}% interval: {whole['lower']:z,.0f} to "
        f"{whole['upper']:z,.0f}), of {whole['observed']:,.0f} in "
        f"{found.later.time.first}-{found.later.time.last_year}"
    )
