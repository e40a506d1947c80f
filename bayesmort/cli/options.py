"""Options that several commands share.

A command takes a whole group by annotating one parameter with its dataclass.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from bayesmort.cli.parsing import parse_integers, parse_list, parse_pairs, parse_prior, parse_range
from bayesmort.errors import BayesmortError

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.models import Model

MODEL_NAMES = (
    "adaptive, lc, lc2, cbd, apc, rh, m6, m7, m8, plat; for several populations li-lee, or p- or m- before "
    "double, common, simple, division or one; or a TOML file."
)


def _check_folder(folder: Path, out: Path) -> None:
    try:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
    except OSError as error:
        raise BayesmortError(f"--out {out}: {error.strerror}. Choose another place.") from error
    if not existing.is_dir():
        raise BayesmortError(f"--out {out}: {existing} is a file, not a folder. Choose another place.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise BayesmortError(f"--out {out}: cannot write in {existing}. Choose another place.")


def writable_folder(out: Path) -> Path:
    """Refuse a bad --out while parsing, before any long work."""
    _check_folder(out.absolute(), out)
    return out


def writable_file(out: Path | None) -> Path | None:
    """As `writable_folder`, for a file."""
    if out is not None:
        _check_folder(out.absolute().parent, out)
        if os.path.isdir(out):
            raise BayesmortError(f"--out {out} is a folder: give a file name.")
    return out


def _check_level(level: float) -> float:
    if not 1 <= level < 100:
        raise BayesmortError(f"--level {level:g}: give a percentage of at least 1 and below 100, such as 90.")
    return level


OutFolder = Annotated[Path, Option("--out", metavar="DIR", callback=writable_folder, help="Folder to write.")]
OutFile = Annotated[
    Path | None, Option("--out", metavar="FILE", callback=writable_file, help="File to write.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
Level = Annotated[float, Option(metavar="PERCENT", callback=_check_level, help="Width of the intervals.")]
To = Annotated[int, Option(metavar="YEAR", help="Last year to forecast.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The same seed gives the same result.")]
Method = Annotated[Literal["nuts", "point"], Option(help="The posterior, or maximum likelihood.")]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="Processes to use. [default: all cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
ModelName = Annotated[str | None, Option("--model", metavar="NAME|FILE.toml", help=MODEL_NAMES)]
ModelNames = Annotated[
    list[str] | None, Option("--model", metavar="NAME|FILE.toml", help=f"Once for each model: {MODEL_NAMES}")
]


@dataclass(frozen=True)
class DataOptions:
    data: Annotated[
        list[str], Argument(metavar="DATA", help="Files, a folder, or 'sample' for the bundled data.")
    ]
    region: Annotated[str | None, Option(metavar="A,B", help="Regions to keep, such as ITA,ESP.")] = None
    sex: Annotated[str | None, Option(metavar="S", help="male, female, total, or female,male.")] = None
    ages: Annotated[str | None, Option(metavar="A-B", help="Ages to keep, such as 0-100.")] = None
    years: Annotated[str | None, Option(metavar="A-B", help="Years to keep, such as 1970-2019.")] = None
    column: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=HEADER",
            help="Name a column: region, sex, age, year, deaths, exposure, population, m or q.",
        ),
    ] = None
    where: Annotated[list[str] | None, Option(metavar="HEADER=VALUE", help="Keep only these rows.")] = None
    quantity: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="What each unlabelled file or sheet holds: deaths, exposure, population, m or q.",
        ),
    ] = None
    sheet: Annotated[list[str] | None, Option(metavar="NAME", help="A sheet or R object to read.")] = None
    first_age: Annotated[int | None, Option(min=0, metavar="AGE", help="Of a matrix without age labels.")] = (
        None
    )
    rate_scale: Annotated[float | None, Option(metavar="N", help="Rates are per this many people.")] = None
    count_scale: Annotated[float | None, Option(metavar="N", help="Counts are in units of this many.")] = None
    exposure_type: Annotated[
        Literal["central", "initial"] | None, Option(metavar="TYPE", help="Exposures are central or initial.")
    ] = None
    open_age: Annotated[
        bool | None, Option("--open-age/--no-open-age", help="Whether the last age includes all older ones.")
    ] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Of text files, such as latin-1.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None

    def refuse_overwriting(self, out: Path | None) -> None:
        if out is not None and out.resolve() in [Path(source).resolve() for source in self.data]:
            raise BayesmortError(f"--out {out} is the data itself: choose another name.")

    def read(self, **defaults: Any) -> "MortalityData":
        """The selected data. `defaults` are arguments of `read` for the flags that were left out."""
        given = {
            **{name: value for name, value in vars(self).items() if name not in ("data", "column")},
            "columns": parse_pairs(self.column, "--column", "deaths=Dx"),
            "where": parse_pairs(self.where, "--where", "unit=NR"),
            "quantity": parse_list(self.quantity),
            "region": parse_list(self.region),
            "sex": parse_list(self.sex),
            "ages": parse_range(self.ages, "--ages"),
            "years": parse_range(self.years, "--years"),
        }
        from bayesmort.data import read

        source = self.data[0] if len(self.data) == 1 else self.data
        return read(source, **defaults | {name: value for name, value in given.items() if value is not None})


@dataclass(frozen=True)
class ModelOptions:
    likelihood: Annotated[
        Literal["poisson", "negbin", "binomial", "gaussian", "lognormal", "quantile"] | None,
        Option(metavar="NAME", help="poisson, negbin, binomial, gaussian, lognormal or quantile."),
    ] = None
    link: Annotated[Literal["log", "logit"] | None, Option(help="Model log m or logit q.")] = None
    quantile: Annotated[
        float | None, Option(metavar="P", help="Level of the quantile likelihood. [default: 0.5]")
    ] = None
    dynamics: Annotated[
        str | None,
        Option(metavar="TEXT", help="Of the period indices: rw, 'arima(1,1,0)', 'correlated rw', 'var(1)'."),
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
            metavar="N|A=G,...", help="For division models: a number of clusters, or each region's group."
        ),
    ] = None
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Override a prior: 'kappa_drift=Normal(mu=0, sigma=0.02)'."),
    ] = None
    pool_ages: Annotated[
        bool, Option("--pool-ages", help="Let the populations' age profiles borrow strength from each other.")
    ] = False
    shared_profile: Annotated[
        bool, Option("--shared-profile", help="For p- and m- models: one first age profile for all.")
    ] = False

    def build(self, name: str) -> "Model":
        """The model with this name, or in this TOML file, changed by the flags that were given."""
        from bayesmort.models import NAMES, Prior, named

        if self.shared_profile and name in NAMES and not name.startswith(("p-", "m-")):
            raise BayesmortError(f"--shared-profile is for the p- and m- models, not {name}.")
        groups: Any = self.groups
        if groups is not None:
            groups = (
                int(groups)
                if groups.isdecimal()
                else parse_pairs(groups.split(","), "--groups", "ITA=south,SWE=north")
            )
        model = named(
            name,
            likelihood=self.likelihood,
            link=self.link,
            quantile=self.quantile,
            dynamics=self.dynamics,
            clip_cohorts=self.clip_cohorts,
            shock_years=parse_integers(self.shock_years, "--shock-years"),
            groups=groups,
            pool_ages=self.pool_ages or None,
            shared_profile=self.shared_profile or None,
        )
        priors = {key: Prior(**arguments) for key, arguments in map(parse_prior, self.prior or [])}
        return model.replace(priors=model.priors | priors) if priors else model


@dataclass(frozen=True)
class SamplerOptions:
    method: Method = "nuts"
    draws: Annotated[int | None, Option(min=4, metavar="N", help="Draws to keep per chain.")] = None
    tune: Annotated[int | None, Option(min=1, metavar="N", help="Tuning steps per chain.")] = None
    chains: Annotated[int | None, Option(min=1, metavar="N", help="Number of chains.")] = None
    seed: Seed = None

    @property
    def settings(self) -> dict[str, Any]:
        """As keyword arguments of `fit`."""
        return dict(vars(self))
