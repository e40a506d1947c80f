"""The options that describe a model, and how to fit it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from bayesmort.cli.options import RecipeFile, Seed
from bayesmort.cli.parsing import parse_integers, parse_pairs, parse_prior
from bayesmort.errors import BayesmortError, ModelError

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.models import Model

MODEL_NAMES = (
    "adaptive, lc, lc2, cbd, apc, rh, m6, m7, m8, plat, lee-miller, hyndman-ullah; for several populations "
    "joint, li-lee, product-ratio, or p- or m- before double, common, simple, division or one; with "
    "--reference, relative; with no trend, gompertz, makeham or spline; or a TOML file."
)


Method = Annotated[
    Literal["nuts", "laplace", "point"],
    Option(help="The posterior, a quick approximation to it, or maximum likelihood."),
]
DrawCount = Annotated[int | None, Option(min=4, metavar="N", help="Draws to keep per chain.")]
ReferenceFile = Annotated[
    Path | None,
    Option(
        "--reference",
        metavar="FIT.nc",
        help="Fit the data relative to this saved fit of a larger population.",
    ),
]
ModelName = Annotated[str | None, Option("--model", metavar="NAME|FILE.toml", help=MODEL_NAMES)]


@dataclass(frozen=True)
class ModelOptions:
    """The flags that change a named model."""

    likelihood: Annotated[
        Literal["poisson", "negbin", "binomial", "gaussian", "weighted", "lognormal", "quantile"] | None,
        Option(metavar="NAME", help="poisson, negbin, binomial, gaussian, weighted, lognormal or quantile."),
    ] = None
    link: Annotated[Literal["log", "logit"] | None, Option(help="Model log m or logit q.")] = None
    quantile: Annotated[
        float | None, Option(metavar="P", help="Level of the quantile likelihood. [default: 0.5]")
    ] = None
    dynamics: Annotated[
        str | None,
        Option(
            metavar="TEXT", help="Of the period indices: rw, rw2, 'arima(1,1,0)', 'correlated rw', 'var(1)'."
        ),
    ] = None
    clip_cohorts: Annotated[
        int | None, Option(min=0, metavar="N", help="Leave out the first and last N cohorts.")
    ] = None
    shock_years: Annotated[
        str | None, Option(metavar="YEARS", help="Years kept out of the trend, such as 1918,2020-2022.")
    ] = None
    groups: Annotated[
        str | None,
        Option(
            metavar="N|A=G,...|FILE",
            help="Groups of regions, for joint and division models: a number of clusters, each region's "
            "group, or a file of regions and groups (FILE.csv:COLUMN).",
        ),
    ] = None
    groups_recipe: RecipeFile = None
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Override a prior: 'kappa_drift=Normal(mu=0, sigma=0.02)'."),
    ] = None
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN[:smooth]", help="Add a term linear in this column; :smooth lets it vary by age."
        ),
    ] = None
    pool_ages: Annotated[
        bool, Option("--pool-ages", help="Let the populations' age profiles borrow strength from each other.")
    ] = False
    shared_profile: Annotated[
        bool, Option("--shared-profile", help="For p- and m- models: one first age profile for all.")
    ] = False

    def _groups(self) -> int | dict[str, str] | None:
        if self.groups is None or self.groups.isdecimal():
            return None if self.groups is None else int(self.groups)
        if "=" not in self.groups or Path(self.groups).exists():
            from bayesmort.models.groups import read_groups

            named = None if Path(self.groups).exists() else re.fullmatch(r"(.+?\.\w+):(.*)", self.groups)
            return read_groups(named[1] if named else self.groups, named and named[2], self.groups_recipe)
        return parse_pairs(self.groups.split(","), "--groups", "ITA=south,SWE=north")

    def _covariates(self) -> list[dict[str, str]]:
        names = self.covariate or []
        return [
            {
                "column": name.removesuffix(":smooth"),
                "effect": "smooth" if name.endswith(":smooth") else "constant",
            }
            for name in names
        ]

    def columns(self, *names: str | None) -> list[str]:
        """The covariates that must be read for the models with these names or files."""
        from bayesmort.models import named

        in_files = [
            term.column
            for name in names
            if name and name.endswith(".toml")
            for term in named(name).covariates
        ]
        return list(dict.fromkeys([*(term["column"] for term in self._covariates()), *in_files]))

    def build(self, name: str) -> "Model":
        """The model with this name, or in this TOML file, changed by the flags that were given."""
        from bayesmort.models import NAMES, Prior, named

        if self.shared_profile and name in NAMES and not name.startswith(("p-", "m-")):
            raise BayesmortError(f"--shared-profile is for the p- and m- models, not {name}.")
        model = named(
            name,
            likelihood=self.likelihood,
            link=self.link,
            quantile=self.quantile,
            dynamics=self.dynamics,
            clip_cohorts=self.clip_cohorts,
            shock_years=parse_integers(self.shock_years, "--shock-years"),
            groups=self._groups(),
            covariates=self._covariates() or None,
            pool_ages=self.pool_ages or None,
            shared_profile=self.shared_profile or None,
        )
        priors = {key: Prior(**arguments) for key, arguments in map(parse_prior, self.prior or [])}
        return model.replace(priors=model.priors | priors) if priors else model

    def for_data(self, name: str | None, data: "MortalityData", is_relative: bool = False) -> "Model":
        """The model with this name, or else the default one, as it suits these data."""
        from bayesmort.data.selection import listing
        from bayesmort.results.fitting import default_model, suited_to

        model = self.build(name or ("relative" if is_relative else default_model(data)))
        if self.likelihood is None and not (name or "").endswith(".toml"):
            model = suited_to(model, data)
        if len(data.populations) > 1 and not (model.multipopulation or is_relative):
            raise ModelError(
                f"{model.name} fits one population, and the data holds {listing(data.populations, 8)}. "
                "Choose one with --region and --sex, or fit them together with --model joint."
            )
        return model


@dataclass(frozen=True)
class SamplerOptions:
    """The flags that say how to fit."""

    method: Method = "nuts"
    draws: DrawCount = None
    tune: Annotated[int | None, Option(min=1, metavar="N", help="Tuning steps per chain.")] = None
    chains: Annotated[int | None, Option(min=1, metavar="N", help="Number of chains.")] = None
    seed: Seed = None

    @property
    def settings(self) -> dict[str, Any]:
        """As keyword arguments of `fit`."""
        return dict(vars(self))


@dataclass(frozen=True)
class SizedSamplerOptions(SamplerOptions):
    """The same flags, for commands whose method goes by the number of populations."""

    method: Annotated[
        Literal["nuts", "laplace", "point"] | None,
        Option(help="How to fit. [default: nuts, or for over 50 populations laplace]"),
    ] = None  # type: ignore[assignment]
