"""The value of a scheme's pensions, its risks and its longevity capital."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.basis.assumptions import Assumptions
from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.actuarial.basis.paths import Basis
from bayesmort.actuarial.basis.scales import ImprovementScale
from bayesmort.actuarial.valuation import sensitivities
from bayesmort.actuarial.valuation.interest import read_yield_curve
from bayesmort.actuarial.valuation.learning import Learning
from bayesmort.actuarial.valuation.members import Members, read_members
from bayesmort.actuarial.valuation.placing import place
from bayesmort.actuarial.valuation.rating import factor_columns, rated, rating_factors
from bayesmort.actuarial.valuation.run_off import FITS_OWN, RunOff
from bayesmort.display import summary_html
from bayesmort.errors import ModelError, notify
from bayesmort.lifetable.payments import Interest, PaymentTerms
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.readers.opening import Source
from bayesmort.streams import stream
from bayesmort.surfaces.single_ages import AGES
from bayesmort.surfaces.source import RateSource
from bayesmort.surfaces.summaries import require_level, statistics, steady_quantile

PATHS = 4000
PROBABILITY = 0.995
RESAMPLES = 200
FEWEST_PATHS = 2000
LONGEST_LAG = 3
_DRAWS = ("expected", "total", "one_year", "stressed")


@dataclass(frozen=True, eq=False)
class Valuation:
    """What `value` gives. Amounts are in the pensions' currency, on 1 January of `year`.

    Attributes
    ----------
    members : DataFrame
        Each member as read, with the mean `value` of the member's and the spouse's pension.
    cash_flows : DataFrame
        By calendar `year`: the expected `cash_flow`, its `lower` and `upper` end over the paths, and its
        `present_value`.
    draws : Dataset
        By path: `expected`, the value given the path's rates; `total`, which adds the members' own
        lifetimes; `one_year`, the best estimate a year on; `revision`, the part of its change that comes
        from a refit; and `stressed`, with 20% off every q. Where they apply, `expected` again on other
        bases: `central` (no innovations), `own_view` (no long-term rate), `reference` (the reference
        population's rates) and `fits_own` (no published table).
    errors : dict
        The Monte Carlo standard error of each figure of the `summary`.
    recipe : str
        How the member file was read.
    duration : float
        The mean time of the payments in years, weighted by their present values.
    sensitivities : DataFrame
        For each other `basis`, the `value` and its `change`.
    bridge : DataFrame
        The same for each step from a published basis to the fit's own. It is empty without both.
    """

    year: int
    terms: PaymentTerms
    level: float
    basis: Basis
    source: str
    members: pd.DataFrame
    cash_flows: pd.DataFrame
    draws: xr.Dataset
    errors: dict[str, float]
    recipe: str = ""
    duration: float = np.nan
    sensitivities: pd.DataFrame = field(default_factory=pd.DataFrame)
    bridge: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def figures(self) -> dict[str, float]:
        """The mean, median and interval of the value, and the three capital amounts above the mean."""
        return _figures([self.draws[name].values for name in _DRAWS], self.level)

    @cached_property
    def risks(self) -> dict[str, float]:
        """The standard deviation of the total, and of its trend, parameter and individual parts.

        With a reference population there is `basis` too: what of the first two its rates do not explain.
        """
        total, expected = self.draws.total.values, self.draws.expected.values
        central = self.draws.get("central", self.draws.expected).values
        parts = {"trend": expected - central, "parameter": central, "individual": total - expected}
        if "reference" in self.draws:
            hedge = self.draws.reference.values - self.draws.reference.values.mean()
            own = self.draws.get("own_view", self.draws.expected).values  # as the reference's rates are
            parts["basis"] = own - hedge * (hedge @ own / (hedge @ hedge) if hedge.any() else 0)
        return {name: float(part.std()) for name, part in {"total": total, **parts}.items()}

    def summary(self) -> dict[str, object]:
        """The `figures`, with the `risks` and the `errors`, as `value --json` prints them."""
        found: dict[str, object] = {**self.figures, "sd": self.risks, "monte_carlo_error": self.errors}
        if "own_view" in self.draws:
            found["own_view_mean"] = float(self.draws.own_view.mean())
        found["duration"] = self.duration
        for name, table in (("sensitivities", self.sensitivities), ("bridge", self.bridge)):
            found[name] = table.to_dict("records")
        counts = {"members": len(self.members), "paths": self.draws.sizes["draw"]}
        return found | {"year": self.year, "level": self.level, **counts}

    @property
    def _title(self) -> str:
        return f"Valuation of {len(self.members):,} members on 1 January {self.year}"

    def _repr_html_(self) -> str:
        table = pd.DataFrame({"amount": self.figures, "Monte Carlo error": self.errors})
        return summary_html(self._title, table.reset_index(names="figure"))

    def __repr__(self) -> str:
        lines = [
            f"{name:>17} {amount:>18,.2f} ± {self.errors[name]:,.2f}" for name, amount in self.figures.items()
        ]
        return "\n".join([self._title, *lines])


def value(
    forecast: RateSource | None,
    members: Members | Source,
    year: int,
    interest: Interest | str | os.PathLike[str],
    *,
    frequency: int = 1,
    due: bool = True,
    level: float = 90,
    region: str | None = None,
    base: Sequence[BaseTable] = (),
    closure: str | None = None,
    scale: Sequence[ImprovementScale] = (),
    multiple: float = 1.0,
    age_rating: float = 0.0,
    deferred_base: Sequence[BaseTable] = (),
    spouse_base: Sequence[BaseTable] = (),
    base_includes_shock: bool = False,
    paths: int | None = None,
    seed: int | None = None,
) -> Valuation:
    """Value pensions in payment or deferred, on every path of a forecast.

    Parameters
    ----------
    forecast : Forecast or None
        Of a fit or of an ensemble, to any year: it is extended until the last member has died. The
        99.5% quantiles want 4,000 paths or more. With base tables, there need be none.
    members : Members, path or DataFrame
        See `read_members`.
    year : int
        The valuation date is its 1 January.
    interest : float, sequence of float or path
        A flat yearly rate, as a fraction; spot rates for 1, 2, ... years, the last of which goes on; or the
        file of a yield curve.
    frequency : int
        The instalments in a year: 4 for quarterly and 12 for monthly payments.
    due : bool
        Whether each instalment is paid at the start of its period, or at the end.
    level : float
        The intervals' probability, in percent.
    region : str, optional
        The fit's region for all members. By default its only one, that in each member's row, or that of each
        member's levels of the fit's rating factors.
    base : sequence of BaseTable
        Published tables that set the level of mortality, which the forecast then improves.
    closure : str, optional
        What stands for the ages above the data's: see `lifetable.CLOSURES`.
    scale : sequence of ImprovementScale
        Published improvements for the best estimate to follow. The forecast gives the uncertainty around it.
    multiple, age_rating : float
        Every q is multiplied by the first, and is that of an age older by the second.
    deferred_base, spouse_base : sequence of BaseTable
        Other tables for members until their pension starts, and for spouses.
    base_includes_shock : bool
        Whether the base tables hold their year's shock, such as a pandemic's deaths.
    paths, seed : int, optional
        Without a forecast, the number of simulations of the members' lifetimes (4,000), and their seed.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit("p-one", bm.read("sample", ages=(50, 94)), method="point")
    >>> valuation = bm.value(fit.forecast(2013, paths=2000), "sample", 2013, 0.02)
    >>> valuation.figures["one_year_var_995"] < valuation.figures["run_off_var_995"]
    True
    """
    require_level(level)
    terms = PaymentTerms(
        read_yield_curve(interest) if isinstance(interest, str | os.PathLike) else interest, frequency, due
    )
    if forecast is not None and (paths, seed) != (None, None):
        raise ModelError("A forecast has its own paths and seed: give them to `forecast`.")
    paths, seed = (paths or PATHS, seed or 0) if forecast is None else (forecast.n_draws, forecast.seed)
    if not isinstance(members, Members):
        members = read_members(members, year, factors=factor_columns(forecast) if region is None else ())
    if forecast and rating_factors(forecast) and region is None:
        members = rated(members, forecast)
    if base and rating_factors(forecast):
        notify("A base table sets the level of mortality, so the fit's rating factors do not change it.")
    if members.year != year:
        raise ModelError(f"The members' ages were read for {members.year}, not for {year}.")
    years = year + np.arange(AGES - int(members.table[["age", "spouse_age"]].min().min()))
    given = Assumptions(base, scale, multiple, age_rating, deferred_base, spouse_base, base_includes_shock)
    basis = Basis(forecast, year, int(years[-1]), closure, given)
    placed = place(members, basis, region)
    basis.announce(placed.lives)
    _announce(forecast, year, paths)
    variants = _variants(forecast, basis, placed.lives[0].row) if forecast else {}
    found = RunOff(placed, basis, variants, years, terms, paths, seed)

    # A shock passes, so a refit would learn nothing from it: next year's deaths come from calm paths.
    calm = found.variants.pop("calm", found.expected)
    learned = found.variants.pop("refitted", calm)
    learning = Learning(variants.get("calm", basis).surface.learned_from(), seed) if forecast else None
    # A long-term rate that starts again a year later moves the best estimate, whatever the deaths are.
    delay = steady_quantile(learned, 0.5) - steady_quantile(calm, 0.5) if basis.surface.long_term_rate else 0

    def revisions(chosen: Integers | slice) -> Floats:
        return delay + learning.revisions(learned, chosen) if learning else np.zeros(paths)

    def draws_of(chosen: Integers | slice) -> list[Floats]:
        expected = found.expected[chosen]
        one_year = expected.mean() + revisions(chosen) + found.first_year_luck[chosen]
        return [expected, expected + found.luck[chosen], one_year, found.stressed[chosen]]

    resamples = stream(seed, "resamples").integers(paths, size=(RESAMPLES, paths))
    errors = pd.DataFrame([_figures(draws_of(chosen), level) for chosen in resamples]).std().to_dict()
    draws = dict(zip(_DRAWS, draws_of(slice(None)), strict=True)) | found.variants
    draws["revision"] = revisions(slice(None))
    mean, _, lower, upper = statistics(found.cash, level)
    flows = {"year": years, "cash_flow": mean, "lower": lower, "upper": upper}
    cash_flows = pd.DataFrame(flows | {"present_value": found.present_values})
    return Valuation(
        year=year,
        terms=terms,
        level=level,
        basis=basis,
        source=members.source,
        members=placed.members.assign(value=found.by_member),
        cash_flows=cash_flows.iloc[: max(len(np.trim_zeros(mean, "b")), 1)],
        draws=xr.Dataset({name: ("draw", values) for name, values in draws.items()}),
        errors=errors,
        recipe=members.recipe,
        duration=float(found.timed_values.sum() / (found.present_values.sum() or np.nan)),
        sensitivities=_sensitivities(found, terms),
        bridge=_bridge(found),
    )


def _sensitivities(found: RunOff, terms: PaymentTerms) -> pd.DataFrame:
    mean, paid = found.expected.mean(), found.present_values > 0
    times = np.divide(found.timed_values, found.present_values, out=np.zeros(len(paid)), where=paid)
    values = sensitivities.at_other_interest(found.present_values, times, terms.interest)
    # These are valued on the mean rates, so they are scaled to the mean over the paths.
    unchanged = found.alternatives[sensitivities.UNCHANGED] or np.nan
    for name, own in found.alternatives.items():
        if name not in (sensitivities.UNCHANGED, sensitivities.PUBLISHED, sensitivities.FITTED_LEVEL):
            values[name] = mean * own / unchanged
    return sensitivities.as_table(values, mean)


def _bridge(found: RunOff) -> pd.DataFrame:
    if FITS_OWN not in found.variants:
        return pd.DataFrame()
    values = {
        name: found.alternatives[name] for name in (sensitivities.PUBLISHED, sensitivities.FITTED_LEVEL)
    }
    values["With the fit's level and improvements"] = float(found.variants[FITS_OWN].mean())
    return sensitivities.as_table(values, np.array([np.nan, *values.values()])[:-1])


def _figures(draws: Sequence[Floats], level: float) -> dict[str, float]:
    expected, total, one_year, stressed = draws
    mean, (_, median, lower, upper) = expected.mean(), statistics(total, level)
    figures = {
        "mean": mean,
        "median": median,
        "lower": lower,
        "upper": upper,
        "run_off_var_995": np.quantile(total, PROBABILITY) - mean,
        "one_year_var_995": np.quantile(one_year, PROBABILITY) - mean,
        "standard_formula": stressed.mean() - mean,
    }
    return {name: float(amount) for name, amount in figures.items()}


def _variants(forecast: RateSource, basis: Basis, row: int) -> dict[str, Basis]:
    """The other bases that the split of the risk, the one-year view and the report need."""
    surface = basis.surface
    others = {"central": surface.varied(noise=False), "reference": surface.reference_surface()}
    if surface.long_term_rate is not None:
        others["own_view"] = surface.varied(long_term_rate=None)
    next_year = surface.data.time.last_year + 1
    # The forecast as it was given is the shorter, and so the quicker to vary.
    own, calm = (
        one.central_rates(next_year, population=basis.labels[row])
        for one in (forecast, forecast.varied(shocks=False))
    )
    calm_surface = surface if np.allclose(own, calm, rtol=1e-9, atol=0) else surface.varied(shocks=False)
    refitted = calm_surface.varied(refitted=True)
    others |= {"calm": calm_surface, "refitted": None if refitted is calm_surface else refitted}
    return {
        name: basis.on(other) for name, other in others.items() if other is not None and other is not surface
    }


def _announce(forecast: RateSource | None, year: int, paths: int) -> None:
    if paths < FEWEST_PATHS:
        notify(f"With {paths:,} paths, the 99.5% quantiles rest on very few: use 4,000 or more.")
    if forecast is None:
        notify("With no fit, the rates are taken as certain: the capital holds only the members' own luck.")
        return
    time = forecast.data.time
    if year <= time.last_year:
        notify(f"The valuation in {year} has hindsight: it uses the fitted rates up to {time.last_year}.")
    elif year - time.last_year > LONGEST_LAG:
        notify(
            f"The data ends in {time.last_year}, so the run-off also holds the uncertainty of the years up "
            f"to {year}. The one-year figure is that of learning the deaths of {time.last_year + 1}."
        )
    if time.step > 1:
        notify(
            f"A fit of {time.step}-year periods overstates what one year reveals, and so the one-year figure."
        )
