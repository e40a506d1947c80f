"""`bayesmort demo`."""

from typing import Annotated

from typer import Option

from bayesmort.cli import project
from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.fit import FitOptions
from bayesmort.cli.forecast import ForecastOptions
from bayesmort.cli.model_options import ModelOptions, SamplerOptions
from bayesmort.cli.options import Json, OutFolder, To


def command(
    out: OutFolder,
    fitting: FitOptions,
    options: ModelOptions,
    sampler: SamplerOptions,
    sex: Annotated[
        str | None,
        Option(metavar="S", help="male, female or female,male. [default: both, if the model fits both]"),
    ] = None,
    to: To = 2050,
    as_json: Json = False,
) -> None:
    """Fit and forecast the bundled Danish data, with a report.

    Writes fit.nc, and all that forecast writes, with an annuity from age 65 at 2%.
    """
    if sex is None:
        sex = "female,male" if options.build(fitting.model or "joint").multipopulation else "male"
    forecasting = ForecastOptions(to, annuity_age=65, interest="0.02")
    project.command(DataOptions(["sample"], sex=sex), forecasting, fitting, options, sampler, out, as_json)
