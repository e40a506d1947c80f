"""`bayesmort backtest`."""

from typing import Annotated, Literal

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import MODEL_NAMES, ModelOptions, ReferenceFile, SamplerOptions
from bayesmort.cli.options import Figures, Json, Level, OutFolder, Scheduler, Workers
from bayesmort.cli.output import command_line, print_json, say
from bayesmort.cli.parsing import parse_integers, parse_list, parse_pairs, parse_range
from bayesmort.errors import BayesmortError
from bayesmort.progress import stage

MODEL_HELP = (
    f"Once for each model: {MODEL_NAMES} Add its own likelihood, link or method as in lc:poisson:point."
)


def command(
    source: DataOptions,
    model: Annotated[list[str], Option(metavar="NAME|FILE.toml", help=MODEL_HELP)],
    origins: Annotated[str, Option(metavar="YEARS", help="Last fitted years: 1990-2018, or 1999,2009.")],
    out: OutFolder,
    options: ModelOptions,
    sampler: SamplerOptions,
    horizon: Annotated[int | None, Option(metavar="N", help="Years to score. [default: all later]")] = None,
    window: Annotated[int | None, Option(metavar="N", help="Years to fit. [default: all earlier]")] = None,
    bands: Annotated[
        str | None, Option(metavar="A-B,...", help="Age bands to score. [default: to 50, from 51, 50-89]")
    ] = None,
    period: Annotated[
        list[str] | None, Option(metavar="REGION=A-B", help="Limit one region to these years.")
    ] = None,
    jump_off: Annotated[
        Literal["fitted", "observed"] | None, Option(help="The rates that forecasts start from.")
    ] = None,
    paths: Annotated[int, Option(metavar="N", help="Simulated futures for each fit.")] = 1000,
    stack_to: Annotated[
        int | None, Option(metavar="YEAR", help="Also forecast to this year with the stacked models.")
    ] = None,
    by: Annotated[
        Literal["region"] | None,
        Option(help="Fit each region's populations together, and the regions apart."),
    ] = None,
    reference: ReferenceFile = None,
    level: Level = 90,
    figures: Figures = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Refit models at past origins, and score their forecasts against what followed.

    Run it again with the same --out to resume.
    """
    years = parse_integers(origins, "--origins") or []
    age_bands = [parse_range(band, "--bands") for band in parse_list(bands) or []]
    spans = parse_pairs(period, "--period", "ITA=1957-2019") or {}
    periods = {region: parse_range(span, "--period") for region, span in spans.items()}

    from bayesmort.evaluation import backtest, stack
    from bayesmort.evaluation.candidates import candidates_of
    from bayesmort.report.backtest import write_backtest
    from bayesmort.report.page import recorded_notices
    from bayesmort.results import load

    candidates = candidates_of(model, sampler.method, options.build)
    settings = {name: value for name, value in sampler.settings.items() if name != "method"}
    with recorded_notices() as notices:
        columns = [term.column for candidate in candidates.values() for term in candidate.model.covariates]
        data = source.read(covariates=list(dict.fromkeys(columns)))
        if stack_to is not None:
            if stack_to <= data.years[-1]:
                raise BayesmortError(
                    f"--stack-to {stack_to}: give a year after the data's last, {data.years[-1]}."
                )
            if not all(candidate.model.multipopulation for candidate in candidates.values()):
                data.require_one_population("--stack-to with single-population models")
        result = backtest(
            candidates, data, years, horizon=horizon, window=window, bands=age_bands, periods=periods,
            jump_off=jump_off, paths=paths, workers=workers, scheduler=scheduler, store=out / "finished",
            by=by, reference=load(reference) if reference else None, **settings,
        )  # fmt: skip
        forecast = None
        if stack_to is not None:
            last = int(data.years[-1])
            recent = result.data.select(years=(last - window + 1, last)) if window else None
            forecast = stack(result, recent, **settings).forecast(stack_to, jump_off=jump_off)
    if result.resumed:
        say(f"{result.resumed} of {len(result.fits)} fits were already finished.")
    with stage("Drawing the report"):
        write_backtest(
            result,
            out,
            command=command_line(),
            notices=notices,
            forecast=forecast,
            level=level,
            figures=figures,
        )
    say(f"Wrote {out / 'scores.csv'} and {out / 'report.html'}")
    if as_json:
        tables = {"summary": result.summary(), "fits": result.status}
        print_json({name: table.reset_index().to_dict("records") for name, table in tables.items()})
    else:
        print(result)
