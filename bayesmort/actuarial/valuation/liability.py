"""The value of a scheme's pensions, its risks and its longevity capital."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.actuarial.basis.paths import AGES, Basis
from bayesmort.actuarial.valuation.learning import Learning
from bayesmort.actuarial.valuation.members import Members, read_members
from bayesmort.actuarial.valuation.run_off import RunOff, place, used_rows
from bayesmort.errors import ModelError, notify
from bayesmort.lifetable.annuities import Interest
from bayesmort.lifetable.payments import Terms
from bayesmort.lifetable.table import Floats, Integers
from bayesmort.readers.opening import Source
from bayesmort.streams import stream
from bayesmort.surfaces.source import RateSource
from bayesmort.surfaces.summaries import require_level, statistics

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
        lifetimes; `one_year`, the best estimate a year on; and `stressed`, with 20% off every q. Where
        they apply, `expected` again on other bases: `central` (no innovations), `own_view` (no long-term
        rate) and `reference` (the reference population's rates).
    errors : dict
        The Monte Carlo standard error of each figure of the `summary`.
    recipe : str
        How the member file was read.
    """

    year: int
    terms: Terms
    level: float
    basis: Basis
    source: str
    members: pd.DataFrame
    cash_flows: pd.DataFrame
    draws: xr.Dataset
    errors: dict[str, float]
    recipe: str = ""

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
        counts = {"members": len(self.members), "paths": self.draws.sizes["draw"]}
        return found | {"year": self.year, "level": self.level, **counts}

    def __repr__(self) -> str:
        lines = [
            f"{name:>17} {amount:>18,.2f} ± {self.errors[name]:,.2f}" for name, amount in self.figures.items()
        ]
        return "\n".join([f"Valuation of {len(self.members):,} members on 1 January {self.year}", *lines])


def value(
    forecast: RateSource,
    members: Members | Source,
    year: int,
    interest: Interest,
    *,
    frequency: int = 1,
    due: bool = True,
    level: float = 90,
    region: str | None = None,
    base: Sequence[BaseTable] = (),
    closure: str | None = None,
) -> Valuation:
    """Value pensions in payment or deferred, on every path of a forecast.

    Parameters
    ----------
    forecast : Forecast
        Of a fit or of an ensemble, to any year: it is extended until the last member has died. The
        99.5% quantiles want 4,000 paths or more.
    members : Members, path or DataFrame
        See `read_members`.
    year : int
        The valuation date is its 1 January.
    interest : float or sequence of float
        A flat yearly rate, as a fraction; or spot rates for 1, 2, ... years, the last of which goes on.
    frequency : int
        The instalments in a year: 4 for quarterly and 12 for monthly payments.
    due : bool
        Whether each instalment is paid at the start of its period, or at the end.
    level : float
        The intervals' probability, in percent.
    region : str, optional
        The fit's region for all members. By default its only one, or that in each member's row.
    base : sequence of BaseTable
        Published tables that set the level of mortality, which the forecast then improves.
    closure : str, optional
        What stands for the ages above the data's: see `lifetable.CLOSURES`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> fit = bm.fit("p-one", bm.read("sample", ages=(50, 94)), method="point")
    >>> valuation = bm.value(fit.forecast(2013, paths=2000), "sample", 2013, 0.02)
    >>> valuation.figures["one_year_var_995"] < valuation.figures["run_off_var_995"]
    True
    """
    require_level(level)
    terms, seed = Terms(interest, frequency, due), getattr(forecast, "seed", None) or 0
    members = members if isinstance(members, Members) else read_members(members, year)
    if members.year != year:
        raise ModelError(f"The members' ages were read for {members.year}, not for {year}.")
    years = year + np.arange(AGES - int(members.table[["age", "spouse_age"]].min().min()))
    basis = Basis(forecast, year, int(years[-1]), closure, base)
    table = place(members, basis, region)
    basis.announce(used_rows(table))
    _announce(forecast, year)
    variants = _variants(forecast, basis, int(table.row[0]), years)
    found = RunOff(table, basis, variants, years, terms, seed)

    # A shock passes, so a refit would learn nothing from it: next year's deaths come from calm paths.
    calm = variants["calm"].surface if "calm" in variants else basis.surface
    reference = getattr(calm, "reference", None)
    learning = Learning([calm] if reference is None else [calm, reference.source], seed)
    learned = found.variants.pop("calm", found.expected)

    def draws_of(paths: Integers | slice) -> list[Floats]:
        expected = found.expected[paths]
        one_year = expected.mean() + learning.revisions(learned, paths) + found.first_year_luck[paths]
        return [expected, expected + found.luck[paths], one_year, found.stressed[paths]]

    resamples = stream(seed, "resamples").integers(forecast.n_draws, size=(RESAMPLES, forecast.n_draws))
    errors = pd.DataFrame([_figures(draws_of(paths), level) for paths in resamples]).std().to_dict()
    draws = dict(zip(_DRAWS, draws_of(slice(None)), strict=True)) | found.variants
    mean, _, lower, upper = statistics(found.cash, level)
    flows = {"year": years, "cash_flow": mean, "lower": lower, "upper": upper}
    cash_flows = pd.DataFrame(flows | {"present_value": found.present_values})
    return Valuation(
        year=year,
        terms=terms,
        level=level,
        basis=basis,
        source=members.source,
        members=table[members.table.columns].assign(value=found.by_member),
        cash_flows=cash_flows.iloc[: max(len(np.trim_zeros(mean, "b")), 1)],
        draws=xr.Dataset({name: ("draw", values) for name, values in draws.items()}),
        errors=errors,
        recipe=members.recipe,
    )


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


def _variants(forecast: RateSource, basis: Basis, row: int, years: Integers) -> dict[str, Basis]:
    """The other bases that the split of the risk, the one-year view and the report need."""
    surface = basis.surface
    others = {"central": surface.varied(noise=False), "reference": getattr(surface, "reference", None)}
    if surface.long_term_rate is not None:
        others["own_view"] = surface.varied(long_term_rate=None)
    next_year = surface.data.time.last_year + 1
    # The forecast as it was given is the shorter, and so the quicker to vary.
    own, calm = (
        one.central_rates(next_year, population=basis.labels[row])
        for one in (forecast, forecast.varied(shocks=False))
    )
    if not np.allclose(own, calm, rtol=1e-9, atol=0):
        others["calm"] = surface.varied(shocks=False)
    return {
        name: Basis(other, int(years[0]), int(years[-1]), basis.closure, basis.base)
        for name, other in others.items()
        if other is not None and other is not surface
    }


def _announce(forecast: RateSource, year: int) -> None:
    time = forecast.data.time
    if forecast.n_draws < FEWEST_PATHS:
        notify(f"With {forecast.n_draws:,} paths, the 99.5% quantiles rest on very few: use 4,000 or more.")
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
