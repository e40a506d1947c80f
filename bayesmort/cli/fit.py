"""`bayesmort fit`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.model_options import ModelName, ModelOptions, ReferenceFile, SamplerOptions
from bayesmort.cli.options import Json, OutFile
from bayesmort.cli.output import print_json, say
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.results import Fit


@dataclass(frozen=True)
class FitOptions:
    """The flags of commands that make one fit."""

    model: ModelName = None
    reference: ReferenceFile = None
    match_deaths: Annotated[
        bool, Option("--match-deaths", help="Refit a point estimate's index to each year's total deaths.")
    ] = False
    cores: Annotated[int | None, Option(min=1, metavar="N", help="Cores to sample on. [default: all]")] = None
    target_accept: Annotated[
        float | None,
        Option(metavar="P", help="Raise it towards 1 for smaller steps, which removes divergences."),
    ] = None

    @property
    def settings(self) -> dict[str, object]:
        """As keyword arguments of `fit`."""
        return {"match_deaths": self.match_deaths, "cores": self.cores, "target_accept": self.target_accept}

    def read(self, source: DataOptions, options: ModelOptions) -> "MortalityData":
        """The data, with the covariates that the model needs."""
        return source.read(covariates=options.columns(self.model))

    def fit(self, data: "MortalityData", options: ModelOptions, sampler: SamplerOptions) -> "Fit":
        """Fit the chosen model, or the default one for these data."""
        from bayesmort.results import fit, load

        reference = load(self.reference) if self.reference else None
        model = options.for_data(self.model, data, reference is not None)
        say(f"Fitting {model.name} ({model.likelihood}, {sampler.method}) ...")
        return fit(model, data, reference=reference, **sampler.settings, **self.settings)  # type: ignore[arg-type]


def show(fit: "Fit", as_json: bool) -> None:
    """Print the fit's summary."""
    from bayesmort.results.effects import describe_law

    if as_json:
        print_json(fit.summary())
    else:
        print(f"{fit!r}\n{fit.n_cells} cells, {fit.n_parameters} parameters, ", end="")
        print(f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}, seed {fit.seed}")
        if fit.has_law:
            print(describe_law(fit))


def command(
    source: DataOptions,
    fitting: FitOptions,
    options: ModelOptions,
    sampler: SamplerOptions,
    out: OutFile = None,
    as_json: Json = False,
) -> None:
    """Fit a model to data, and save the fit.

    The default model is adaptive for one population, and joint for several.
    """
    if out is None and not as_json:
        raise BayesmortError("Give --out FILE.nc to save the fit, or --json for its summary alone.")
    source.refuse_overwriting(out)
    if out and fitting.reference and out.resolve() == fitting.reference.resolve():
        raise BayesmortError(f"--out {out} is the reference itself: choose another name.")
    fit = fitting.fit(fitting.read(source, options), options, sampler)
    if out is not None:
        fit.save(out)
        say(f"Wrote {out}")
    show(fit, as_json)
