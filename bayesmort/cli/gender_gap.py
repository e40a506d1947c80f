"""bayesmort gender-gap"""

from pathlib import Path
from typing import Annotated

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import ModelName, ModelOptions, SamplerOptions
from bayesmort.cli.options import Figures, Level, OutFolder, Scheduler, Workers
from bayesmort.cli.output import command_line, say
from bayesmort.cli.parsing import parse_range
from bayesmort.progress import stage


def command(
    source: DataOptions,
    options: ModelOptions,
    sampler: SamplerOptions,
    out: OutFolder,
    model: ModelName = None,
    cir_ages: Annotated[str, Option(metavar="A-B", help="Ages whose errors are modelled.")] = "45-85",
    independent: Annotated[
        bool, Option("--independent", help="Do not pool the CIR parameters across ages.")
    ] = False,
    as_published: Annotated[
        bool, Option("--as-published", help="With --method point: the paper's optimiser, faults included.")
    ] = False,
    evaluations: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="The limit of --as-published's search; the paper's is 300. [default: 600]",
        ),
    ] = None,
    clusters: Annotated[
        int | None, Option(min=1, metavar="K", help="Number of clusters. [default: the elbow rule]")
    ] = None,
    to: Annotated[
        int | None, Option(metavar="YEAR", help="Last year to forecast. [default: ten years on]")
    ] = None,
    replicates: Annotated[
        int, Option(min=0, metavar="N", help="Refits per sex for the counting-noise band; 0 for no band.")
    ] = 40,
    level: Level = 90,
    figures: Figures = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep finished regions here, and resume from them with the same --seed."),
    ] = None,
) -> None:
    """Study a model's errors in the male to female ratio of death rates.

    The default model is Lee-Carter with the binomial likelihood and the logit link. A model for several
    populations, such as joint, fits both sexes of a region at once.
    """
    ages = parse_range(cir_ages, "--cir-ages")
    chosen = options.build(model or "lc")
    if model is None and options.likelihood is None:
        chosen = chosen.replace(likelihood="binomial", link=options.link)
    data = source.read()

    from bayesmort.report.gender_gap import write_gender_gap
    from bayesmort.studies.gender_gap import gender_gap

    study = gender_gap(
        data,
        chosen,
        cir_ages=ages,
        pooled=not independent,
        as_published=as_published,
        evaluations=evaluations,
        clusters=clusters,
        to=to,
        level=level,
        replicates=replicates,
        workers=workers,
        scheduler=scheduler,
        store=store,
        **sampler.settings,
    )
    with stage("Drawing the report"):
        write_gender_gap(study, out, command_line(), figures)
    say(f"{study!r}\nWrote {out / 'report.html'} and its tables.")
