"""`bayesmort project`: fit and forecast in one go."""

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.fit import FitOptions, show
from bayesmort.cli.forecast import ForecastOptions
from bayesmort.cli.model_options import ModelOptions, SamplerOptions
from bayesmort.cli.options import Json, OutFolder
from bayesmort.errors import BayesmortError


def command(
    source: DataOptions,
    forecasting: ForecastOptions,
    fitting: FitOptions,
    options: ModelOptions,
    sampler: SamplerOptions,
    out: OutFolder,
    as_json: Json = False,
) -> None:
    """Fit and forecast in one go.

    Writes fit.nc, and all that forecast writes.
    """
    if fitting.reference and (out / "fit.nc").resolve() == fitting.reference.resolve():
        raise BayesmortError(f"The reference {fitting.reference} would be overwritten: choose another --out.")
    data = fitting.read(source, options)
    forecasting.check(data)
    beside = forecasting.read_beside(data)
    fit = fitting.fit(data, options, sampler)
    fit.save(out / "fit.nc")
    forecasting.write(fit, out, beside, settings=sampler.settings | fitting.settings)
    show(fit, as_json)
