"""The likelihoods. Each works under either link, and knows nothing of the predictor's terms.

The predictor eta is log m, or logit q with m = q / (1 - q/2). Counts may be fractional.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from bayesmort.models.model import Model

Array = np.ndarray
LARGEST_SIZE = 1e7  # a negative binomial this large is Poisson in practice
SMALLEST_SIGMA = 1e-8


class _NumPy:
    """The functions that a density needs, under the names that PyTensor gives them."""

    exp, log, log1p, sqrt, abs, minimum = np.exp, np.log, np.log1p, np.sqrt, np.abs, np.minimum
    gammaln = special.gammaln

    @staticmethod
    def softplus(x: Array) -> Array:
        return np.logaddexp(0, x)


@dataclass(frozen=True)
class Likelihood:
    """`extra` names the one further parameter that each population has, if any."""

    link: str = "log"
    quantile: float = 0.5
    improvement: bool = False
    extra: ClassVar[str | None] = None

    def log_density(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        return self._density(_NumPy, response, exposure, eta, extra)

    def graph_log_density(
        self, response: Array, exposure: Array, eta: Any, extra: Any = None, smooth: bool = False
    ) -> Any:
        """`log_density` as a PyTensor expression; `smooth` rounds off any kink."""
        import pytensor.tensor as pt

        return self._density(pt, response, exposure, eta, extra, 0.5 * smooth)

    def central_rates(self, eta: Array, extra: Any = None) -> Array:
        return np.exp(self._log_rate(_NumPy, eta))

    def to_predictor(self, m: Array) -> Array:
        return np.log(m if self.link == "log" else m / (1 - m / 2))

    def _log_rate(self, xp: Any, eta: Any) -> Any:
        return eta if self.link == "log" else eta - xp.softplus(eta - np.log(2))

    def _density(self, xp: Any, response: Array, exposure: Array, eta: Any, extra: Any, blur: Any = 0) -> Any:
        raise NotImplementedError

    def scoring(self, response: Array, exposure: Array, eta: Array, extra: Any) -> tuple[Array, Array]:
        """The log density's slope in eta, and a positive curvature to step by."""
        raise NotImplementedError

    def best_extra(self, response: Array, exposure: Array, eta: Array) -> float:
        """The maximum-likelihood value of `extra` for one population's cells."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, exposure: Array, eta: Array, extra: Any = None) -> Array:
        """Predictive draws of the response."""
        raise NotImplementedError

    def residuals(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        """Residuals of about unit variance if the model holds: deviance residuals for counts."""
        raise NotImplementedError

    def deaths(self, rng: np.random.Generator, central_exposure: Array, m: Array, extra: Any = None) -> Array:
        """Predictive death counts around the central rates m."""
        raise NotImplementedError


def _signed_root(difference: Array, half_deviance: Array) -> Array:
    return np.sign(difference) * np.sqrt(2 * np.maximum(half_deviance, 0))


class Poisson(Likelihood):
    def _density(self, xp: Any, response: Array, exposure: Array, eta: Any, extra: Any, blur: Any = 0) -> Any:
        log_rate = self._log_rate(xp, eta)
        constant = special.xlogy(response, exposure) - special.gammaln(response + 1)
        return log_rate * response - xp.exp(log_rate) * exposure + constant

    def scoring(self, response: Array, exposure: Array, eta: Array, extra: Any) -> tuple[Array, Array]:
        m = self.central_rates(eta)
        mean, slope = exposure * m, 1.0 if self.link == "log" else 1 - m / 2
        damping = 1.0 if extra is None else extra / (extra + mean)
        return (response - mean) * damping * slope, mean * damping * slope**2

    def draw(self, rng: np.random.Generator, exposure: Array, eta: Array, extra: Any = None) -> Array:
        return self.deaths(rng, exposure, self.central_rates(eta), extra)

    def residuals(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        mean = exposure * self.central_rates(eta)
        return _signed_root(response - mean, special.kl_div(response, mean))

    def deaths(self, rng: np.random.Generator, central_exposure: Array, m: Array, extra: Any = None) -> Array:
        # NumPy refuses larger means, which only draws from a vague prior reach.
        return rng.poisson(np.minimum(central_exposure * m, 1e18)).astype(float)


class NegativeBinomial(Poisson):
    """Variance mean + mean^2 / dispersion."""

    extra = "dispersion"

    def _density(self, xp: Any, response: Array, exposure: Array, eta: Any, extra: Any, blur: Any = 0) -> Any:
        log_ratio = self._log_rate(xp, eta) - xp.log(extra)
        constant = special.xlogy(response, exposure) - special.gammaln(response + 1)
        total = extra + response
        ways = xp.gammaln(total) - xp.gammaln(extra) + constant
        return ways + log_ratio * response - total * xp.log1p(xp.exp(log_ratio) * exposure)

    def best_extra(self, response: Array, exposure: Array, eta: Array) -> float:
        from scipy.optimize import minimize_scalar

        def loss(log_size: float) -> float:
            return -self.log_density(response, exposure, eta, np.exp(log_size)).sum()

        return float(np.exp(minimize_scalar(loss, bounds=(-4, np.log(LARGEST_SIZE)), method="bounded").x))

    def residuals(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        mean = exposure * self.central_rates(eta)
        spread = (response + extra) * np.log1p((response - mean) / (mean + extra))
        return _signed_root(response - mean, special.rel_entr(response, mean) - spread)

    def deaths(self, rng: np.random.Generator, central_exposure: Array, m: Array, extra: Any = None) -> Array:
        shape = np.broadcast_shapes(np.shape(central_exposure), np.shape(m), np.shape(extra))
        return super().deaths(rng, central_exposure, m * rng.gamma(extra, 1 / extra, shape))


class Binomial(Likelihood):
    """Deaths out of the initial exposure. The binomial coefficient is that of the rounded counts."""

    def _log_odds(self, xp: Any, eta: Any) -> Any:
        return eta if self.link == "logit" else eta - xp.log1p(-xp.minimum(xp.exp(eta) / 2, 1 - 1e-9))

    def _density(self, xp: Any, response: Array, exposure: Array, eta: Any, extra: Any, blur: Any = 0) -> Any:
        lives, deaths, log_odds = np.round(exposure), np.round(response), self._log_odds(xp, eta)
        ways = special.gammaln(lives + 1) - special.gammaln(deaths + 1) - special.gammaln(lives - deaths + 1)
        return log_odds * response - xp.softplus(log_odds) * exposure + ways

    def _probability(self, eta: Array) -> Array:
        return special.expit(self._log_odds(_NumPy, eta))

    def scoring(self, response: Array, exposure: Array, eta: Array, extra: Any) -> tuple[Array, Array]:
        q = self._probability(eta)
        slope = 1.0 if self.link == "logit" else (1 - q / 2) / (1 - q)
        return (response - exposure * q) * slope, exposure * q * (1 - q) * slope**2

    @staticmethod
    def _trials(rng: np.random.Generator, lives: Array, q: Array) -> Array:
        # Rounding at random keeps the mean of a fractional exposure.
        whole = np.floor(lives + rng.random(np.broadcast_shapes(np.shape(lives), np.shape(q))))
        return np.asarray(rng.binomial(whole.astype(np.int64), q), float)

    def draw(self, rng: np.random.Generator, exposure: Array, eta: Array, extra: Any = None) -> Array:
        return self._trials(rng, exposure, self._probability(eta))

    def residuals(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        mean = exposure * self._probability(eta)
        half = special.rel_entr(response, mean) + special.rel_entr(exposure - response, exposure - mean)
        return _signed_root(response - mean, half)

    def deaths(self, rng: np.random.Generator, central_exposure: Array, m: Array, extra: Any = None) -> Array:
        return self._trials(rng, central_exposure * (1 + m / 2), np.minimum(m / (1 + m / 2), 1))


class Gaussian(Likelihood):
    extra = "sigma"

    def _density(self, xp: Any, response: Array, exposure: Array, eta: Any, extra: Any, blur: Any = 0) -> Any:
        return -0.5 * ((eta - response) / extra) ** 2 - (xp.log(extra) + 0.5 * np.log(2 * np.pi))

    def scoring(self, response: Array, exposure: Array, eta: Array, extra: Any) -> tuple[Array, Array]:
        return (response - eta) / extra**2, np.ones_like(eta) / extra**2

    def best_extra(self, response: Array, exposure: Array, eta: Array) -> float:
        return max(float(np.sqrt(np.mean((response - eta) ** 2))), SMALLEST_SIGMA)

    def _noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    def draw(self, rng: np.random.Generator, exposure: Array, eta: Array, extra: Any = None) -> Array:
        shape = np.broadcast_shapes(np.shape(exposure), np.shape(eta), np.shape(extra))
        return eta + extra * self._noise(rng, shape)

    def residuals(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        return (response - eta) / extra

    def deaths(self, rng: np.random.Generator, central_exposure: Array, m: Array, extra: Any = None) -> Array:
        """The error of an observed rate already holds its counting noise, so none is added."""
        # An improvement rate carries the errors of two years' log rates.
        scale = extra / np.sqrt(2) if self.improvement else extra
        eta = self.to_predictor(m if self.link == "log" else np.minimum(m, 2 - 1e-9))
        return central_exposure * np.exp(self._log_rate(_NumPy, self.draw(rng, central_exposure, eta, scale)))


class Lognormal(Gaussian):
    """The Gaussian fit, reporting the mean rate in place of the median."""

    def central_rates(self, eta: Array, extra: Any = None) -> Array:
        return np.exp(eta + extra**2 / 2)

    def deaths(self, rng: np.random.Generator, central_exposure: Array, m: Array, extra: Any = None) -> Array:
        return super().deaths(rng, central_exposure, m * np.exp(-(extra**2) / 2), extra)


class Quantile(Gaussian):
    """The asymmetric Laplace distribution whose `quantile` is eta."""

    def _loss(self, xp: Any, error: Any, blur: Any = 0) -> Any:
        size = xp.sqrt(error**2 + blur**2) if blur else xp.abs(error)
        return size / 2 + (self.quantile - 0.5) * error

    def _density(self, xp: Any, response: Array, exposure: Array, eta: Any, extra: Any, blur: Any = 0) -> Any:
        height = np.log(self.quantile * (1 - self.quantile))
        return -self._loss(xp, (-eta + response) / extra, blur) - xp.log(extra) + height

    def scoring(self, response: Array, exposure: Array, eta: Array, extra: Any) -> tuple[Array, Array]:
        error = (response - eta) / extra
        size = np.sqrt(error**2 + 1e-8)
        return (error / size / 2 + self.quantile - 0.5) / extra, 0.5 / size / extra**2

    def best_extra(self, response: Array, exposure: Array, eta: Array) -> float:
        return max(float(self._loss(_NumPy, response - eta).mean()), SMALLEST_SIGMA)

    def _noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        above, below = rng.standard_exponential((2, *shape))
        return above / self.quantile - below / (1 - self.quantile)

    def residuals(self, response: Array, exposure: Array, eta: Array, extra: Any = None) -> Array:
        return (response - eta) / (extra * np.hypot(1 / self.quantile, 1 / (1 - self.quantile)))


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "poisson": Poisson,
    "negbin": NegativeBinomial,
    "binomial": Binomial,
    "gaussian": Gaussian,
    "lognormal": Lognormal,
    "quantile": Quantile,
}


def likelihood_of(model: "Model") -> Likelihood:
    return LIKELIHOODS[model.likelihood](model.link, model.quantile, model.improvement)
