"""`bayesmort forecast`."""

import filecmp
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Argument, Option

from bayesmort.cli.options import INTEREST_HELP, Figures, Level, OutFolder, RecipeFile, Seed, StandardName, To
from bayesmort.cli.output import command_line, say
from bayesmort.cli.parsing import parse_integers, parse_interest, parse_numbers
from bayesmort.cli.path_options import PathOptions
from bayesmort.errors import BayesmortError, notify
from bayesmort.progress import stage

if TYPE_CHECKING:
    import xarray as xr

    from bayesmort.data import MortalityData
    from bayesmort.evaluation.projections import OtherProjection
    from bayesmort.report.sections.annuity import AnnuityArguments
    from bayesmort.results import Fit, Forecast
    from bayesmort.surfaces.standardised import Standard

DEFAULT_INTEREST = "0.02"
OLDEST_AGE = 120
BESIDE_HELP = (
    "Another projection, of life expectancy or of rates, to draw and table beside this one. NAME is its sex, "
    "or its name for the region."
)
# Without --paths, many populations get fewer paths, so that their life tables take under a minute.
PATH_RATES, FEWEST_PATHS, POINT_PATHS = 300_000_000, 400, 2000
USUAL_PATHS = 1000  # as many as a posterior has effective draws. An annuity's 99.5% point needs more


class Beside(NamedTuple):
    """The projections of --beside, and the notices from reading them."""

    projections: list["OtherProjection"]
    notices: Sequence[str]


@dataclass(frozen=True)
class ForecastOptions(PathOptions):
    """The flags that `forecast` and `project` share."""

    to: To
    level: Level = 90
    paths: Annotated[
        int | None,
        Option(min=1, metavar="N", help="[default: 1000; with an annuity, one a draw; 2000 for a point fit]"),
    ] = None
    period_ages: Annotated[
        str | None, Option(metavar="AGES", help="Add period life expectancy at these ages.")
    ] = None
    cohort_ages: Annotated[
        str | None, Option(metavar="AGES", help="Add cohort life expectancy at these ages.")
    ] = None
    cohort_span: Annotated[
        int | None, Option(min=1, metavar="YEARS", help="Truncate cohort life expectancy to this many years.")
    ] = None
    annuity_age: Annotated[
        float | None, Option(min=0, metavar="AGE", help="Price a life annuity bought at this age.")
    ] = None
    interest: Annotated[str | None, Option(metavar="RATE,...", help=f"{INTEREST_HELP} [default: 0.02]")] = (
        None
    )
    interest_recipe: RecipeFile = None
    immediate: Annotated[bool, Option("--immediate", help="Pay at each period's end, not at its start.")] = (
        False
    )
    deferral: Annotated[int | None, Option(min=0, metavar="YEARS", help="Years before payments begin.")] = (
        None
    )
    term: Annotated[
        int | None, Option(min=1, metavar="YEARS", help="Most years of payments. [default: for life]")
    ] = None
    frequency: Annotated[
        int | None, Option(min=1, metavar="N", help="Instalments a year: 12 is monthly. [default: 1]")
    ] = None
    reversion: Annotated[
        float | None,
        Option(min=0, max=1, metavar="SHARE", help="Paid on to a surviving spouse; needs both sexes."),
    ] = None
    spouse_age: Annotated[float | None, Option(min=0, metavar="AGE", help="[default: the annuity age]")] = (
        None
    )
    contributions: Annotated[
        str | None,
        Option(metavar="A,B,...", help="Yearly contributions, oldest first: adds the pension they buy."),
    ] = None
    growth: Annotated[
        str | None, Option(metavar="RATE,...", help="Notional return on the contributions. [default: 0]")
    ] = None
    check_last: Annotated[
        int | None,
        Option(
            min=1, metavar="YEARS", help="Refit without the last years, and report how they were forecast."
        ),
    ] = None
    beside: Annotated[list[str] | None, Option(metavar="[NAME=]FILE", help=BESIDE_HELP)] = None
    beside_recipe: Annotated[
        list[str] | None, Option(metavar="R.toml", help="How to read those files: one for all, or one each.")
    ] = None
    standard: StandardName = "european"
    standard_recipe: RecipeFile = None
    figures: Figures = None
    all_draws: Annotated[
        bool, Option("--all-draws", help="Keep every path in draws.nc. [default: as many as fit in 20 MB]")
    ] = False

    def check(self, data: "MortalityData", covariates: list[str] | None = None) -> None:
        """Refuse what can be seen to fail before any long work.

        `covariates` are those of the model; by default all of the data's.
        """
        if self.to <= data.time.last_year:
            raise BayesmortError(
                f"--to {self.to}: the data ends in {data.time.last_year}, so give a later year."
            )
        needs = dict.fromkeys(
            ("interest", "immediate", "deferral", "term", "frequency", "reversion", "contributions"),
            "annuity_age",
        )
        needs |= {"interest_recipe": "interest", "beside_recipe": "beside"}
        needs |= {"spouse_age": "reversion", "growth": "contributions", "cohort_span": "cohort_ages"}
        for name, needed in needs.items():
            if getattr(self, name) and getattr(self, needed) is None:
                raise BayesmortError(f"--{name} needs --{needed} too.".replace("_", "-"))
        periods, cohorts = self._ages()
        for age in (self.annuity_age, self.spouse_age, *periods, *cohorts):
            if age is not None and not data.ages[0] <= age <= OLDEST_AGE:
                raise BayesmortError(
                    f"Age {age:g} is outside the life table: choose from {data.ages[0]}-{OLDEST_AGE}."
                )
        if self.reversion and not {"female", "male"} <= set(data.observed.sex.values):
            raise BayesmortError("--reversion needs a fit of both sexes: use --sex female,male.")
        from bayesmort.lifetable.payments import PaymentTerms

        if terms := self._annuity():
            PaymentTerms(terms["interest"], terms["frequency"], terms["due"])
        self._capital()
        self._check_scenario(data, list(data.covariates) if covariates is None else covariates)
        self.long_term()
        self._standard.weights(data.ages, data.age_widths)
        if self.check_last:
            from bayesmort.evaluation.last_years import split_last

            split_last(data, self.check_last)

    def read_beside(self, data: "MortalityData") -> Beside:
        """The other projections of these populations. Like `check`, it refuses before any long work."""
        from bayesmort.data.words import sex_of
        from bayesmort.evaluation.projections import read_projections
        from bayesmort.report.page import recorded_notices

        files, recipes, found = self.beside or [], self.beside_recipe or [], []
        if len(recipes) not in (0, 1, len(files)):
            raise BayesmortError("Give one --beside-recipe for all the --beside files, or one for each.")
        with recorded_notices() as notices:
            for number, given in enumerate(files):
                name, _, file = ("", "", given) if Path(given).exists() else given.rpartition("=")
                sex = sex_of(name) if name else None
                region = None if sex else name or None
                recipe = recipes[number % len(recipes)] if recipes else None
                found += read_projections(file, data, region=region, sex=sex, recipe=recipe)
        for other in found:
            if not any(data.time.last_year < year <= self.to for year in other.expectancies.index):
                raise BayesmortError(
                    f"{other.name} has no projected year up to {self.to}: give a later --to."
                )
        return Beside(found, notices)

    def _check_scenario(self, data: "MortalityData", names: list[str]) -> None:
        import numpy as np

        from bayesmort.results.scenario import as_dataset, by_period, scenario_from

        years = data.time.until(self.to).years[len(data.years) :]
        given = by_period(
            as_dataset(scenario_from(self.covariates, self.covariates_recipe), data, names, years),
            data,
            years,
        )
        for name in names:
            moves = np.nan_to_num(np.diff(data.covariates[name].values)).any()
            if moves and (name not in given or np.isnan(given[name]).all(axis=(0, 1)).any()):
                raise BayesmortError(
                    f"This forecast needs the future of the covariate {name}, for {years[0]}-{self.to}: give "
                    f"a table with the columns year and {name}, by --covariates FILE.csv."
                )

    def _ages(self) -> tuple[list[int], list[int]]:
        """Those of the period and of the cohort life expectancies."""
        periods = parse_integers(self.period_ages, "--period-ages") or []
        return periods, parse_integers(self.cohort_ages, "--cohort-ages") or []

    def _annuity(self) -> "AnnuityArguments | None":
        if self.annuity_age is None:
            return None
        return {
            "age": self.annuity_age,
            "interest": parse_interest(self.interest or DEFAULT_INTEREST, self.interest_recipe),
            "due": not self.immediate,
            "deferral": self.deferral or 0,
            "term": self.term,
            "frequency": self.frequency or 1,
            "reversion": self.reversion or 0.0,
            "spouse_age": self.spouse_age,
        }

    @cached_property
    def _standard(self) -> "Standard":
        from bayesmort.surfaces.standardised import standard_from

        return standard_from(self.standard, self.standard_recipe)

    def _capital(self) -> float | None:
        if self.contributions is None:
            return None
        from bayesmort.lifetable.annuities import notional_capital

        paid = parse_numbers(self.contributions, "--contributions")
        return notional_capital(
            paid if isinstance(paid, list) else [paid], parse_numbers(self.growth or "0", "--growth")
        )

    def _life_expectancies(self, forecast: "Forecast") -> list["xr.DataArray"]:
        periods, cohorts = self._ages()
        found = [
            forecast.life_expectancy(age, years=forecast.all_years, closure=self.closure) for age in periods
        ]
        for age in cohorts:
            if self.cohort_span:
                draws = forecast.truncated_life_expectancy(age, self.cohort_span, closure=self.closure)
            else:
                draws = forecast.life_expectancy(age, "cohort", closure=self.closure)
            found.append(draws.rename(f"cohort_{draws.name}"))
        return found

    def _paths(self, fit: "Fit") -> int:
        if self.paths is not None:
            return self.paths
        populations, ages, _ = fit.data.shape
        rates = populations * ages * fit.data.time.until(self.to).count
        most = max(FEWEST_PATHS, PATH_RATES // rates // 100 * 100)
        wanted = POINT_PATHS if fit.method == "point" else fit.n_draws
        if fit.method != "point" and self.annuity_age is None and not self.all_draws:
            wanted = min(wanted, USUAL_PATHS)
        if most >= wanted:
            return wanted
        notify(f"To save time, this forecast has {most} paths. Give --paths for more exact intervals.")
        return most

    def write(
        self,
        fit: "Fit",
        out: Path,
        beside: Beside,
        seed: int | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        """Forecast, and write the folder. `settings` are arguments of `fit` for the refit of --check-last."""
        from bayesmort.evaluation import track_record
        from bayesmort.report import write_forecast
        from bayesmort.report.page import recorded_notices

        say(f"Forecasting to {self.to} ...")
        with recorded_notices() as notices, stage("Forecasting"):
            forecast = self.project(fit, self.to, self._paths(fit), seed)
            more = self._life_expectancies(forecast)
        record = None
        if self.check_last:
            say(f"Fitting again to the years up to {fit.data.time.last_year - self.check_last} ...")
            record = track_record(
                fit, self.check_last, level=self.level, jump_off=self.jump_off, shocks=self.future_shocks,
                progress=True, **(settings or {}),
            )  # fmt: skip
        write_forecast(
            forecast,
            out,
            level=self.level,
            annuity=self._annuity(),
            capital=self._capital(),
            more=more,
            closure=self.closure,
            track_record=record,
            figures=self.figures,
            all_draws=self.all_draws,
            progress=True,
            notices=[*notices, *beside.notices],
            command=command_line(),
            beside=beside.projections,
            standard=self._standard,
        )
        say(f"Wrote {out / 'report.html'}, and the tables and draws beside it")


def command(
    file: Annotated[Path, Argument(metavar="FIT.nc", help="A saved fit.")],
    forecasting: ForecastOptions,
    out: OutFolder,
    seed: Seed = None,
) -> None:
    """Project a saved fit, and write its report.

    Writes rates.csv, indicators.csv, draws.nc and report.html; with --annuity-age, also annuity.csv;
    for several populations, also contrasts.csv, totals.csv and ranks.csv.
    """
    from bayesmort.results import load

    fit = load(file)
    if file.resolve() == (out / "draws.nc").resolve():
        raise BayesmortError(f"{file} would be overwritten by the forecast's draws: choose another --out.")
    forecasting.check(fit.data, [term.column for term in fit.model.covariates])
    if fit.advice:
        say(f"Warning: {file}: {fit.advice}")
    forecasting.write(fit, out, forecasting.read_beside(fit.data), seed)
    if (out / "fit.nc").is_file() and not filecmp.cmp(file, out / "fit.nc"):
        say(f"Notice: {out / 'fit.nc'} is another fit than {file}, from which this forecast was made.")
