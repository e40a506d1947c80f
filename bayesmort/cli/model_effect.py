"""bayesmort model-effect"""

import re
from typing import Annotated, Literal

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import SamplerOptions
from bayesmort.cli.options import Figures, Level, OutFolder, Scheduler, To, Workers
from bayesmort.cli.output import command_line, say
from bayesmort.errors import BayesmortError
from bayesmort.progress import stage


def command(
    source: DataOptions,
    sampler: SamplerOptions,
    to: To,
    out: OutFolder,
    replicates: Annotated[int, Option(metavar="N", help="Bootstrap refits in each of the six cells.")] = 50,
    block: Annotated[str, Option(metavar="AGESxYEARS", help="1x1 is the ordinary bootstrap.")] = "5x4",
    likelihood: Annotated[
        str | None, Option(metavar="NAME", help="[default: binomial; gaussian for rates]")
    ] = None,
    gini: Annotated[
        Literal["standard", "debon"], Option(help="The life table's Gini index, or that of Debón et al.")
    ] = "standard",
    level: Level = 90,
    figures: Figures = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test whether the choice of model changes projected indicators.

    A block bootstrap and a functional ANOVA, beside the posteriors unless --method is point.
    """
    if not (sizes := re.fullmatch(r"(\d+)\s*[xX]\s*(\d+)", block)):
        raise BayesmortError(f"--block is ages by years, such as 5x4, not {block!r}.")

    from bayesmort.report.model_effect import write_model_effect
    from bayesmort.report.page import recorded_notices
    from bayesmort.studies.model_effect import model_effect

    with recorded_notices() as notices:
        study = model_effect(
            source.read(),
            to,
            replicates=replicates,
            block=(int(sizes[1]), int(sizes[2])),
            level=level,
            gini=gini,
            likelihood=likelihood,
            workers=workers,
            scheduler=scheduler,
            **sampler.settings,
        )
    with stage("Drawing the report"):
        write_model_effect(study, out, command_line(), notices, figures)
    say(f"{study!r}\nWrote {out / 'report.html'} and its tables.")
