"""Likelihoods: what is observed in a cell, and its density given the predictor.

One formula serves NumPy and PyTensor. To add your own, subclass `CountLikelihood` or `RateLikelihood`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, cast

import numpy as np
from scipy import special

from bayesmort.data import MortalityData
from bayesmort.data.grid import Flags, Floats, Integers
from bayesmort.errors import DataError, ModelError
from bayesmort.models.arrays import NUMPY, Array, Ops, tensor_ops
from bayesmort.models.frame import Cells
from bayesmort.models.priors import Prior

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

LIKELIHOODS: dict[str, type["Likelihood"]] = {}
# Beyond it the negative binomial is Poisson, and rounding in its log-gammas would trap a chain.
POISSON_DISPERSION = 1e9
BIASING_ZEROS = 0.02
LEAST_WEIGHT = 1e-3  # of an age in the weighted likelihood, against the mean
Extra = Floats | None
Predictor = Callable[[Cells], Floats]


@dataclass
class Observations:
    """Arrays (population, age, period), with notices of the cells that had to be left out."""

    response: Floats
    exposure: Floats
    used: Flags
    notices: list[str] = field(default_factory=list)

    def leave_out(self, bad: Flags, why: str) -> None:
        """Mask these cells, and say why."""
        if count := int((self.used & bad).sum()):
            self.notices.append(f"{count} cells are masked: {why}.")
        self.used = self.used & ~bad


class Likelihood:
    """The base of all likelihoods. A subclass declared with `name="..."` can be named in a `Model`.

    Attributes
    ----------
    extra : str or None
        The name of its own parameter, of which each population has one.
    extra_prior : Prior or None
        That parameter's default prior, on positive values.
    lost_periods : int
        How many first periods have no observation.
    jump_offs : tuple of str
        The rates that a forecast may leave from, the default first.
    """

    name: ClassVar[str]
    extra: ClassVar[str | None] = None
    extra_prior: ClassVar[Prior | None] = None
    extra_range: ClassVar[tuple[float, float]] = (1e-8, 1e7)
    default_link: ClassVar[str] = "log"
    has_kink: ClassVar[bool] = False
    lost_periods: ClassVar[int] = 0
    jump_offs: ClassVar[tuple[str, ...]] = ("fitted", "observed")

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is None:
            return
        if name in LIKELIHOODS and LIKELIHOODS[name].__module__ == __name__:
            raise ModelError(f"The likelihood {name!r} is one of bayesmort's own: choose another name.")
        cls.name, LIKELIHOODS[name] = name, cls

    def __init__(self, link: str = "log", quantile: float = 0.5) -> None:
        self.logit, self.level = link == "logit", quantile

    @property
    def observable(self) -> str:
        """What it is a density of."""
        raise NotImplementedError

    @property
    def target(self) -> str:
        """What the predictor describes."""
        return "logit q" if self.logit else "log m"

    def observe(self, data: MortalityData) -> Observations:
        """The response and exposure of each cell."""
        raise NotImplementedError

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        """The log density of each cell, using `ops` on `eta` and `extra`."""
        raise NotImplementedError

    def moments(self, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats, Floats]:
        """The response's mean, its variance, and the mean's derivative in eta."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        """Random responses."""
        raise NotImplementedError

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        """Predictive death counts at the rates m."""
        raise NotImplementedError

    def extra_at(self, extra: Extra, data: MortalityData, rows: Integers, ages: Integers) -> Extra:
        """The `extra` that `deaths` takes for these populations and ages of the fitted data, by position."""
        return extra

    def crude_predictor(self, response: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """Each cell's own estimate of eta, and a weight for it, for starting values."""
        return response, np.ones_like(response)

    def log_density(self, response: Floats, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        """`density` for NumPy."""
        return np.asarray(self.density(NUMPY, response, exposure, eta, extra))

    def graph_log_density(
        self, response: Floats, exposure: Floats, eta: Array, extra: "Array | None", smooth: bool = False
    ) -> Array:
        """`density` for PyTensor. `smooth` rounds the kink of an absolute value, for finding curvature."""
        ops = tensor_ops()
        rounded = replace(ops, abs=lambda x: ops.sqrt(x * x + 0.25))
        return self.density(rounded if smooth else ops, response, exposure, eta, extra)

    def scoring(self, response: Floats, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats]:
        """The log density's derivative in eta, and the curvature that a step should assume."""
        step = 1e-5
        ahead, behind = (self.log_density(response, exposure, eta + move, extra) for move in (step, -step))
        return (ahead - behind) / (2 * step), self.information(exposure, eta, extra)

    def _exact_scoring(
        self, response: Floats, exposure: Floats, eta: Floats, extra: Extra
    ) -> tuple[Floats, Floats]:
        """`scoring` in an exponential family."""
        mean, variance, slope = self.moments(exposure, eta, extra)
        return (response - mean) * slope / variance, slope**2 / variance

    def information(self, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        """The precision with which a cell measures its eta."""
        _, variance, slope = self.moments(exposure, eta, extra)
        return slope**2 / variance

    def best_extra(self, response: Floats, exposure: Floats, eta: Floats) -> float:
        """The maximum-likelihood value of `extra` for one population's cells."""
        return self._maximum(lambda extra: self.log_density(response, exposure, eta, extra).sum())

    def _maximum(self, of_extra: Callable[..., float]) -> float:
        from scipy.optimize import minimize_scalar

        best = minimize_scalar(
            lambda log_value: -of_extra(np.exp(log_value)),
            bounds=np.log(self.extra_range),
            options={"xatol": 1e-3},
        )
        return float(np.exp(best.x))

    def residuals(self, response: Floats, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        """Errors in units of their standard deviation."""
        mean, variance, _ = self.moments(exposure, eta, extra)
        return (response - mean) / np.sqrt(variance)

    def log_m(self, ops: Ops, eta: Array) -> Array:
        """The log central rate. With q = expit(eta), m = q / (1 - q/2) is 2 expit(eta - log 2)."""
        return eta - ops.softplus(eta - np.log(2)) if self.logit else eta

    def central_rates(self, eta: Floats, extra: Extra) -> Floats:
        """The rates that it reports."""
        return np.exp(np.asarray(self.log_m(NUMPY, eta)))

    def to_predictor(self, m: Floats, extra: Extra = None) -> Floats:
        """The inverse of `central_rates`."""
        return np.log(m / (1 - m / 2)) if self.logit else np.log(m)

    def rates(self, predictor: Predictor, cells: Cells, extra: Extra) -> Floats:
        """Central rates in these cells, whose periods are counted from the data's first."""
        return self.central_rates(predictor(cells), extra)


def _log_factorial(ops: Ops, counts: Array) -> Array:
    """Observed counts are arrays, unless PyMC asks for the density of other values."""
    return (NUMPY if isinstance(counts, np.ndarray | float) else ops).gammaln(counts + 1)


def _log_gamma_of_sum(ops: Ops, counts: Array, size: Array) -> Array:
    """A graph takes it once for each count that a population has, and a small area has few."""
    is_by_population = ops is not NUMPY and cast("TensorVariable", size).type.shape[1:] == (1, 1)
    if not (is_by_population and isinstance(counts, np.ndarray) and counts.ndim == 3):
        return ops.gammaln(counts + size)
    _, count_of = np.unique(counts, return_inverse=True)
    pairs = np.arange(len(counts))[:, None, None] * counts.size + count_of.reshape(counts.shape)
    _, firsts, pair_of = np.unique(pairs, return_index=True, return_inverse=True)
    sizes = (size + np.zeros(counts.shape)).ravel()[firsts]
    return ops.gammaln(counts.ravel()[firsts] + sizes)[pair_of.reshape(counts.shape)]


class CountLikelihood(Likelihood):
    """A likelihood of deaths, given central exposures. Write `density`, `moments` and `deaths`."""

    @property
    def observable(self) -> str:
        return "counts"

    def observe(self, data: MortalityData) -> Observations:
        if not data.has_counts:
            raise DataError(
                f"The {self.name} likelihood needs deaths and exposures, and these data hold only rates: "
                "add exposures, or choose the weighted, gaussian, lognormal or quantile likelihood."
            )
        return Observations(data.deaths.values, data.central_exposure.values, data.observed.values)

    def crude_predictor(self, response: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        rates = np.minimum((response + 0.5) / exposure, 0.9)
        return self.to_predictor(rates), np.minimum(response + 0.5, 100)

    def draw(self, rng: np.random.Generator, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        # Draws from the prior can pass the largest mean that NumPy accepts.
        return self.deaths(rng, exposure, self.central_rates(np.minimum(eta, 10), extra), extra)


class Poisson(CountLikelihood, name="poisson"):
    """Fractional deaths are used as they are."""

    scoring = Likelihood._exact_scoring

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        log_m = self.log_m(ops, eta)
        constant = response * np.log(exposure) - _log_factorial(ops, response)
        return response * log_m - exposure * ops.exp(log_m) + constant

    def moments(self, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats, Floats]:
        m = self.central_rates(eta, extra)
        mean = exposure * m
        return (
            mean,
            mean if extra is None else mean + mean**2 / extra,
            mean * (1 - m / 2) if self.logit else mean,
        )

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        return np.asarray(rng.poisson(central_exposure * m))


class NegativeBinomial(Poisson, name="negbin"):
    """Deaths with the variance mean + mean^2 / dispersion."""

    extra, extra_prior, extra_range = "dispersion", Prior("LogNormal", mu=6, sigma=2), (1e-2, 1e7)

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        log_m, size = self.log_m(ops, eta), ops.minimum(extra, POISSON_DISPERSION)
        constant = response * np.log(exposure) - _log_factorial(ops, response)
        log_total = ops.log(size + exposure * ops.exp(log_m))
        varying = _log_gamma_of_sum(ops, response, size) + response * (log_m - log_total) - size * log_total
        return varying + (size * ops.log(size) - ops.gammaln(size)) + constant

    def best_extra(self, response: Floats, exposure: Floats, eta: Floats) -> float:
        mean, (counts, repeats) = exposure * self.central_rates(eta, None), np.unique_counts(response)

        def varying(size: float) -> float:
            rising = repeats @ (special.gammaln(counts + size) - special.gammaln(size))
            return rising - (response + size) @ np.log1p(mean / size) - (repeats @ counts) * np.log(size)

        return self._maximum(varying)

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        assert extra is not None
        mean = central_exposure * m
        return np.asarray(rng.poisson(rng.gamma(np.broadcast_to(extra, mean.shape), mean / extra)))


class Binomial(CountLikelihood, name="binomial"):
    """On initial exposures. The constant rounds deaths and exposures, so that it is a count of ways."""

    default_link = "logit"
    scoring = Likelihood._exact_scoring

    def observe(self, data: MortalityData) -> Observations:
        found = super().observe(data)
        found.exposure = data.initial_exposure.values
        why = "their deaths exceed the initial exposure; poisson would keep them"
        found.leave_out(found.response > found.exposure, why)
        return found

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        lives, deaths = (
            np.round(exposure),
            np.round(response) if isinstance(response, np.ndarray | float) else response,
        )
        ways = special.gammaln(lives + 1) - _log_factorial(ops, deaths) - _log_factorial(ops, lives - deaths)
        odds = self._log_odds(ops, eta)
        return response * odds - exposure * ops.softplus(odds) + ways

    def _log_odds(self, ops: Ops, eta: Array) -> Array:
        return eta if self.logit else eta - ops.log(1 - ops.exp(eta) / 2)

    def moments(self, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats, Floats]:
        q = special.expit(self._log_odds(NUMPY, eta))
        variance = exposure * q * (1 - q)
        return exposure * q, variance, variance if self.logit else variance / (1 - np.exp(eta) / 2)

    def draw(self, rng: np.random.Generator, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        m = self.central_rates(eta, extra)
        return np.asarray(rng.binomial(np.round(exposure).astype(int), np.minimum(m / (1 + m / 2), 1)))

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        return self.draw(rng, central_exposure * (1 + m / 2), self.to_predictor(np.minimum(m, 1.999)), extra)


class RateLikelihood(Likelihood):
    """A likelihood of log m or logit q, with a scale `sigma`. Write `density`, `moments` and `draw`."""

    extra, extra_prior = "sigma", Prior("LogNormal", mu=-2.5, sigma=1.5)

    @property
    def observable(self) -> str:
        return "logit probabilities" if self.logit else "log rates"

    def observe(self, data: MortalityData) -> Observations:
        m = data.central_rates().values
        with np.errstate(divide="ignore", invalid="ignore"):
            found = Observations(self.to_predictor(m), np.ones_like(m), data.observed.values)
        scale = "logit" if self.logit else "log"
        found.leave_out(m == 0, f"no deaths, so no {scale} rate; a count likelihood would keep them")
        found.leave_out(~np.isfinite(found.response), "a probability of one or more has no logit")
        if (share := (m == 0).sum() / data.observed.values.sum()) > BIASING_ZEROS:
            found.notices.append(
                f"The result is biased: {share:.0%} of the cells have no deaths, and leaving them out makes "
                "the rates too high and life expectancy too low. Use deaths and exposures with a count "
                "likelihood, or pool ages with --age-groups."
            )
        return found

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        """Exposure times a noisy rate."""
        noisy = self.draw(rng, central_exposure, self.to_predictor(m, extra), extra)
        return central_exposure * Likelihood.central_rates(self, noisy, None)


class Gaussian(RateLikelihood, name="gaussian"):
    """Normal errors: least squares."""

    scoring = Likelihood._exact_scoring

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        assert extra is not None
        error = response - eta
        return error * error * (-0.5 / extra**2) - (ops.log(extra) + 0.5 * np.log(2 * np.pi))

    def moments(self, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats, Floats]:
        assert extra is not None
        return eta, extra**2, np.ones_like(eta)

    def draw(self, rng: np.random.Generator, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        assert extra is not None
        return rng.normal(eta, extra)

    def best_extra(self, response: Floats, exposure: Floats, eta: Floats) -> float:
        return max(float(np.sqrt(np.mean((response - eta) ** 2))), self.extra_range[0])


class Weighted(Gaussian, name="weighted"):
    """Normal errors that are largest at the ages with the fewest deaths, as counting noise would be.

    A cell's variance is sigma^2 over its age's weight, which stands in the place of its exposure.
    """

    def observe(self, data: MortalityData) -> Observations:
        found = super().observe(data)
        return replace(found, exposure=found.exposure * _life_table_weights(data))

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        root = np.sqrt(exposure)
        return super().density(ops, response * root, exposure, eta * root, extra) + np.log(root)

    def moments(self, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats, Floats]:
        assert extra is not None
        return super().moments(exposure, eta, extra / np.sqrt(exposure))

    def draw(self, rng: np.random.Generator, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        assert extra is not None
        return super().draw(rng, exposure, eta, extra / np.sqrt(exposure))

    def extra_at(self, extra: Extra, data: MortalityData, rows: Integers, ages: Integers) -> Extra:
        assert extra is not None
        return extra / np.sqrt(_life_table_weights(data)[np.ix_(rows, ages)])

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        """The weights are already in `extra`."""
        return central_exposure * super().deaths(rng, np.ones_like(central_exposure), m, extra)

    def crude_predictor(self, response: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        return response, exposure

    def best_extra(self, response: Floats, exposure: Floats, eta: Floats) -> float:
        root = np.sqrt(exposure)
        return super().best_extra(response * root, exposure, eta * root)


def _life_table_weights(data: MortalityData) -> Floats:
    """(population, age, 1): the deaths in the life table of a population's mean rates, with a mean of 1."""
    rates = data.central_rates().where(data.observed).mean("year").fillna(0).values
    widths = np.minimum(data.age_widths, 1000)  # all who reach an open group die in it
    hazards = rates * widths
    deaths = np.exp(hazards - hazards.cumsum(axis=1)) * -np.expm1(-hazards)
    weights = deaths / np.maximum(deaths.mean(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.maximum(weights, LEAST_WEIGHT)[..., None]


class LogNormal(Gaussian, name="lognormal"):
    """The Gaussian, reporting the mean rate and not the median."""

    def central_rates(self, eta: Floats, extra: Extra) -> Floats:
        assert extra is not None
        return super().central_rates(eta + extra**2 / 2, extra)

    def to_predictor(self, m: Floats, extra: Extra = None) -> Floats:
        return super().to_predictor(m) - (0 if extra is None else extra**2 / 2)


class Quantile(RateLikelihood, name="quantile"):
    """The asymmetric Laplace distribution, whose `level` quantile is eta."""

    has_kink = True

    def density(
        self, ops: Ops, response: Floats, exposure: Floats, eta: Array, extra: "Array | None"
    ) -> Array:
        assert extra is not None
        z = (response - eta) / extra
        constant = np.log(self.level * (1 - self.level)) - ops.log(extra)
        return constant - 0.5 * ops.abs(z) - (self.level - 0.5) * z

    def moments(self, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats, Floats]:
        assert extra is not None
        up, down = extra / self.level, extra / (1 - self.level)
        return eta + up - down, up**2 + down**2, np.ones_like(eta)

    def scoring(self, response: Floats, exposure: Floats, eta: Floats, extra: Extra) -> tuple[Floats, Floats]:
        """From the quadratic that bounds the check loss: reweighted least squares."""
        assert extra is not None
        weight = 0.5 / (extra * np.maximum(np.abs(response - eta), 1e-6))
        return weight * (response - eta) + (self.level - 0.5) / extra, weight

    def draw(self, rng: np.random.Generator, exposure: Floats, eta: Floats, extra: Extra) -> Floats:
        assert extra is not None
        up, down = rng.standard_exponential((2, *np.broadcast_shapes(np.shape(eta), np.shape(extra))))
        return eta + extra * (up / self.level - down / (1 - self.level))

    def best_extra(self, response: Floats, exposure: Floats, eta: Floats) -> float:
        error = response - eta
        return max(float(np.mean(error * (self.level - (error < 0)))), self.extra_range[0])
