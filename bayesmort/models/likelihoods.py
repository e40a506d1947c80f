"""Likelihoods, independent of the predictor. One formula serves NumPy and PyTensor."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from bayesmort.models.model import Model

# Beyond it the negative binomial is Poisson, and rounding in its log-gammas would trap a chain.
POISSON_DISPERSION = 1e9
NUMPY = SimpleNamespace(
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    abs=np.abs,
    minimum=np.minimum,
    gammaln=special.gammaln,
    softplus=lambda x: np.logaddexp(0, x),
)


class Likelihood:
    """`response` and `exposure` are the design's; `extra` is the parameter named by the attribute."""

    extra: str | None = None

    def __init__(self, model: Model) -> None:
        self.logit, self.level = model.link == "logit", model.quantile

    def _density(self, ops: Any, response: Any, exposure: Any, eta: Any, extra: Any) -> Any:
        raise NotImplementedError

    def moments(self, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any, Any]:
        """The response's mean, its variance, and the mean's derivative in eta."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        raise NotImplementedError

    def log_density(self, response: Any, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        return self._density(NUMPY, response, exposure, eta, extra)

    def graph_log_density(
        self, response: Any, exposure: Any, eta: Any, extra: Any, smooth: bool = False
    ) -> Any:
        """`smooth` rounds the kink of an absolute value, for finding the posterior's curvature."""
        import pytensor.tensor as pt

        ops = SimpleNamespace(**{name: getattr(pt, name) for name in vars(NUMPY)})
        if smooth:
            ops.abs = lambda x: pt.sqrt(x * x + 0.25)
        return self._density(ops, response, exposure, eta, extra)

    def scoring(self, response: Any, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any]:
        """The log density's derivative in eta, and its expected curvature."""
        mean, variance, slope = self.moments(exposure, eta, extra)
        return (response - mean) * slope / variance, slope**2 / variance

    def residuals(self, response: Any, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        mean, variance, _ = self.moments(exposure, eta, extra)
        return (response - mean) / np.sqrt(variance)

    def _log_m(self, ops: Any, eta: Any) -> Any:
        # With q = expit(eta), m = q / (1 - q/2) is 2 expit(eta - log 2).
        return eta - ops.softplus(eta - np.log(2)) if self.logit else eta

    def central_rates(self, eta: Any, extra: Any) -> np.ndarray:
        return np.exp(self._log_m(NUMPY, eta))

    def to_predictor(self, m: Any) -> np.ndarray:
        return np.log(m / (1 - m / 2)) if self.logit else np.log(m)

    def deaths(self, rng: np.random.Generator, central_exposure: Any, m: Any, extra: Any) -> np.ndarray:
        """Predictive death counts at the rates m."""
        return rng.poisson(central_exposure * m)


class Poisson(Likelihood):
    def _density(self, ops: Any, response: Any, exposure: Any, eta: Any, extra: Any) -> Any:
        log_m = self._log_m(ops, eta)
        return (
            response * log_m
            - exposure * ops.exp(log_m)
            + (response * np.log(exposure) - special.gammaln(response + 1))
        )

    def moments(self, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any, Any]:
        m = self.central_rates(eta, extra)
        mean = exposure * m
        return (
            mean,
            mean if extra is None else mean + mean**2 / extra,
            mean * (1 - m / 2) if self.logit else mean,
        )

    def draw(self, rng: np.random.Generator, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        # Draws from the prior can pass the largest mean that NumPy accepts.
        return self.deaths(rng, exposure, self.central_rates(np.minimum(eta, 10), extra), extra)


class NegativeBinomial(Poisson):
    extra = "dispersion"

    def _density(self, ops: Any, response: Any, exposure: Any, eta: Any, extra: Any) -> Any:
        log_m = self._log_m(ops, eta)
        constant = response * np.log(exposure) - special.gammaln(response + 1)
        extra = ops.minimum(extra, POISSON_DISPERSION)
        total = response + extra
        varying = ops.gammaln(total) + response * log_m - total * ops.log(extra + exposure * ops.exp(log_m))
        return varying + (extra * ops.log(extra) - ops.gammaln(extra)) + constant

    def deaths(self, rng: np.random.Generator, central_exposure: Any, m: Any, extra: Any) -> np.ndarray:
        mean = central_exposure * m
        return rng.poisson(rng.gamma(np.broadcast_to(extra, mean.shape), mean / extra))


class Binomial(Likelihood):
    """On initial exposures. The constant rounds deaths and exposures, so that it is a count of ways."""

    def _density(self, ops: Any, response: Any, exposure: Any, eta: Any, extra: Any) -> Any:
        lives, deaths = np.round(exposure), np.round(response)
        ways = special.gammaln(lives + 1) - special.gammaln(deaths + 1) - special.gammaln(lives - deaths + 1)
        odds = self._log_odds(ops, eta)
        return response * odds - exposure * ops.softplus(odds) + ways

    def _log_odds(self, ops: Any, eta: Any) -> Any:
        return eta if self.logit else eta - ops.log(1 - ops.exp(eta) / 2)

    def moments(self, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any, Any]:
        q = special.expit(self._log_odds(NUMPY, eta))
        variance = exposure * q * (1 - q)
        return exposure * q, variance, variance if self.logit else variance / (1 - np.exp(eta) / 2)

    def draw(self, rng: np.random.Generator, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        m = self.central_rates(eta, extra)
        return rng.binomial(np.round(exposure).astype(int), np.minimum(m / (1 + m / 2), 1))

    def deaths(self, rng: np.random.Generator, central_exposure: Any, m: Any, extra: Any) -> np.ndarray:
        return self.draw(rng, central_exposure * (1 + m / 2), self.to_predictor(np.minimum(m, 1.999)), extra)


class Gaussian(Likelihood):
    extra = "sigma"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.improvement = model.improvement

    def _density(self, ops: Any, response: Any, exposure: Any, eta: Any, extra: Any) -> Any:
        error = response - eta
        return error * error * (-0.5 / extra**2) - (ops.log(extra) + 0.5 * np.log(2 * np.pi))

    def moments(self, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any, Any]:
        return eta, extra**2, np.ones_like(eta)

    def draw(self, rng: np.random.Generator, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        return rng.normal(eta, extra)

    def deaths(self, rng: np.random.Generator, central_exposure: Any, m: Any, extra: Any) -> np.ndarray:
        """Exposure times a noisy rate. An improvement rate's error is the difference of two such noises."""
        eta = self.to_predictor(m) - self._correction(extra)
        noisy = self.draw(rng, None, eta, extra / np.sqrt(2) if self.improvement else extra)
        return central_exposure * np.exp(self._log_m(NUMPY, noisy))

    def _correction(self, extra: Any) -> Any:
        return 0.0

    def central_rates(self, eta: Any, extra: Any) -> np.ndarray:
        return super().central_rates(eta + self._correction(extra), extra)


class LogNormal(Gaussian):
    """The Gaussian, reporting the mean rate and not the median."""

    def _correction(self, extra: Any) -> Any:
        return extra**2 / 2


class Quantile(Gaussian):
    """The asymmetric Laplace distribution, whose `level` quantile is eta."""

    def _density(self, ops: Any, response: Any, exposure: Any, eta: Any, extra: Any) -> Any:
        z = (response - eta) / extra
        return (
            (np.log(self.level * (1 - self.level)) - ops.log(extra))
            - 0.5 * ops.abs(z)
            - (self.level - 0.5) * z
        )

    def moments(self, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any, Any]:
        up, down = extra / self.level, extra / (1 - self.level)
        return eta + up - down, up**2 + down**2, np.ones_like(eta)

    def scoring(self, response: Any, exposure: Any, eta: Any, extra: Any) -> tuple[Any, Any]:
        """From the quadratic that bounds the check loss: reweighted least squares."""
        weight = 0.5 / (extra * np.maximum(np.abs(response - eta), 1e-6))
        return weight * (response - eta) + (self.level - 0.5) / extra, weight

    def draw(self, rng: np.random.Generator, exposure: Any, eta: Any, extra: Any) -> np.ndarray:
        up, down = rng.standard_exponential((2, *np.broadcast_shapes(np.shape(eta), np.shape(extra))))
        return eta + extra * (up / self.level - down / (1 - self.level))


LIKELIHOODS = {
    "poisson": Poisson,
    "negbin": NegativeBinomial,
    "binomial": Binomial,
    "gaussian": Gaussian,
    "lognormal": LogNormal,
    "quantile": Quantile,
}


def likelihood_of(model: Model) -> Likelihood:
    return LIKELIHOODS[model.likelihood](model)
