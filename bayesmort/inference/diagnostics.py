"""Verdicts on draws: R-hat, bulk and tail ESS (Vehtari et al. 2021), and an approximation's quality."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

RHAT_LIMIT = 1.01
ESS_LIMIT = 400
MISFIT_LIMIT, SHIFT_LIMIT, TAIL_LIMIT = 0.2, 0.5, 1.0
TAIL = 0.05
CHUNK_VALUES = 200_000
DIRECT_LAGS = 12  # most autocorrelations have died by then, and only the rest need a Fourier transform

Floats = NDArray[np.floating]


@dataclass(frozen=True)
class Diagnostics:
    """The worst figures over a posterior, and the settings of the run that the advice depends on.

    Attributes
    ----------
    max_rhat, min_ess_bulk, min_ess_tail
        Over every scalar. The tail ESS is that of the 5% and 95% quantiles; older saved fits lack it.
    divergences
        The number of divergent transitions after tuning.
    worst
        The variable that mixed least well.
    target_accept
        The acceptance rate that the step size was tuned to, if known.
    fixed_length
        Whether `draws` or `tune` was given, so that a run which fell short was not repeated.
    """

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    worst: str
    min_ess_tail: float | None = None
    target_accept: float | None = None
    fixed_length: bool = False

    @property
    def min_ess(self) -> float:
        """The smaller of the bulk and the tail ESS."""
        return self.min_ess_bulk if self.min_ess_tail is None else min(self.min_ess_bulk, self.min_ess_tail)

    @property
    def problems(self) -> tuple[str, ...]:
        """A clause for each check that failed."""
        found = []
        if not self.max_rhat <= RHAT_LIMIT:
            found.append(f"the chains disagree on {self.worst} (R-hat {self.max_rhat:.3f} > {RHAT_LIMIT})")
        if not self.min_ess_bulk >= ESS_LIMIT:
            found.append(f"the smallest effective sample size is {self.min_ess_bulk:.0f} < {ESS_LIMIT}")
        elif not self.min_ess >= ESS_LIMIT:
            found.append(f"the smallest tail effective sample size is {self.min_ess:.0f} < {ESS_LIMIT}")
        if self.divergences:
            found.append(f"{self.divergences} transition{'s' if self.divergences > 1 else ''} diverged")
        return tuple(found)

    @property
    def converged(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    @property
    def advice(self) -> str:
        """What failed and what to try; empty when the fit converged."""
        if self.converged:
            return ""
        sentences = [f"{problem[0].upper()}{problem[1:]}." for problem in self.problems]
        if self.divergences:
            higher = f"{1 - (1 - (self.target_accept or 0.75)) / 5:.6g}"
            sentences.append(
                "The intervals may be too narrow: take smaller steps with "
                f"target_accept={higher} (--target-accept {higher})."
            )
        if self.fixed_length:
            sentences.append("Leave draws and tune unset, and the sampler runs for as long as it needs.")
        else:
            sentences.append("Fewer terms, tighter priors or more data make a model easier to sample.")
        return " ".join(sentences)


@dataclass(frozen=True)
class Quality:
    """How close a Laplace approximation is to the posterior, judged by the gradient at its draws.

    In whitened coordinates the gradient at a draw z would be exactly -z if the approximation were exact.
    The figures are in posterior standard deviations, and none grows with the number of parameters.

    Attributes
    ----------
    misfit
        The root mean square of the gradient's departure from -z, over the directions and the draws.
    shift
        The largest error of the mean in any direction that the last round of its correction found, less
        Monte Carlo error.
    tail, worst
        How far a 95% interval falls short in the direction where it does so most, and the variable that
        this direction moves most. The misfit is a mean, in which one such direction would be lost.
    """

    misfit: float
    shift: float
    tail: float = 0.0
    worst: str = ""

    @property
    def good(self) -> bool:
        """Whether all figures are in the range where intervals were found to match those of NUTS."""
        return self.misfit <= MISFIT_LIMIT and self.shift <= SHIFT_LIMIT and self.tail <= TAIL_LIMIT

    @property
    def advice(self) -> str:
        """What is wrong and what to do; empty when the approximation is good."""
        found = []
        if not self.misfit <= MISFIT_LIMIT:
            found.append(f"the posterior is far from normal (misfit {self.misfit:.2f} > {MISFIT_LIMIT})")
        if not self.shift <= SHIFT_LIMIT:
            found.append(f"its mean did not settle (shift {self.shift:.2f} > {SHIFT_LIMIT})")
        if not self.tail <= TAIL_LIMIT:
            found.append(f"it cuts off a tail of {self.worst} (by {self.tail:.1f} standard deviations)")
        if not found:
            return ""
        return (
            f"The Laplace approximation is poor: {' and '.join(found)}. Its intervals may be wrong: "
            'fit by NUTS (method="nuts", --method nuts).'
        )


def diagnose(posterior: xr.Dataset, divergences: int, threads: int = 1) -> Diagnostics:
    """Check every scalar of a posterior whose variables have chain and draw dimensions."""
    chunks = []
    for name, variable in posterior.items():
        values = variable.transpose("chain", "draw", ...).values
        values = values.reshape(*values.shape[:2], -1)
        step = max(1, CHUNK_VALUES // (values.shape[0] * values.shape[1]))
        chunks += [
            (str(name), values[:, :, first : first + step]) for first in range(0, values.shape[2], step)
        ]
    with ThreadPoolExecutor(threads) as pool:
        found = list(pool.map(_worst, [chunk for _, chunk in chunks]))
    names = [name for (name, _), figures in zip(chunks, found, strict=True) if figures]
    if not names:
        return Diagnostics(float("inf"), 0.0, int(divergences), "every variable", 0.0)
    rhats, bulks, tails = np.transpose([figures for figures in found if figures])
    worst = names[rhats.argmax() if rhats.max() > RHAT_LIMIT else np.minimum(bulks, tails).argmin()]
    return Diagnostics(float(rhats.max()), float(bulks.min()), int(divergences), worst, float(tails.min()))


def _worst(values: Floats) -> tuple[float, float, float] | None:
    """The worst figures of draws shaped (chain, draw, scalar), or None if no scalar varies."""
    draws = np.ascontiguousarray(np.moveaxis(values, 2, 0))
    low, high = draws.min(axis=(1, 2)), draws.max(axis=(1, 2))
    with np.errstate(invalid="ignore"):  # a value that a constraint fixes varies by rounding alone
        varies = ~(high - low <= 1e-12 * np.maximum(np.abs(high), 1))
    if not varies.any():
        return None
    rhat, bulk, tail = rhat_and_ess(draws[varies])
    return rhat.max(), bulk.min(), tail.min()


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats, Floats]:
    """R-hat (the larger of bulk and folded), bulk ESS and tail ESS of draws shaped (scalar, chain, draw)."""
    scalars, chains, length = draws.shape
    half = length // 2
    flat = (np.delete(draws, half, axis=2) if length % 2 else draws).reshape(scalars, -1)
    count = flat.shape[1]

    def split(values: NDArray[np.generic]) -> Floats:
        return values.reshape(scalars, 2 * chains, half).astype(np.float32, copy=False)

    with np.errstate(divide="ignore", invalid="ignore"):
        order = flat.argsort(axis=1) + count * np.arange(scalars)[:, None]
        ordered = flat.take(order)
        bulk = split(_normal_scores(ordered, order))
        # Distances from the median fall and then rise: a stable sort has only to merge two runs.
        distances = np.abs(ordered - (ordered[:, [count // 2 - 1]] + ordered[:, [count // 2]]) / 2)
        merged = distances.argsort(axis=1, kind="stable") + count * np.arange(scalars)[:, None]
        folded = split(_normal_scores(distances.take(merged), order.take(merged)))
        rhat = np.fmax(_rhat(bulk), _rhat(folded))
        low, high = (split(flat <= ordered[:, [int(level * (count - 1))]]) for level in (TAIL, 1 - TAIL))
        sizes = _ess(bulk), np.fmin(_ess(low), _ess(high))
    usable = np.isfinite(ordered[:, [0, -1]]).all(axis=1) & np.isfinite(rhat)
    bulk_size, tail_size = (np.where(usable, np.nan_to_num(size, nan=count), 0.0) for size in sizes)
    return np.where(usable, rhat, np.inf), bulk_size, tail_size


def _normal_scores(ordered: Floats, places: NDArray[np.intp]) -> Floats:
    """The normal quantiles of the mean ranks of sorted rows, each put at its flat place."""
    from scipy.special import ndtri

    count = ordered.shape[1]
    quantiles = ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4)).astype(np.float32)
    ranked = np.tile(quantiles[::2], (len(ordered), 1))
    rows, columns = np.divmod(np.flatnonzero(ordered[:, 1:] == ordered[:, :-1]), count - 1)
    if len(rows):  # each of these equals the next value; a run of them shares one rank
        starts = np.diff(rows * count + columns, prepend=-2) != 1
        ends = np.append(starts[1:], True)
        shared = quantiles[columns[starts] + columns[ends] + 1][np.cumsum(starts) - 1]
        ranked[rows, columns] = ranked[rows, columns + 1] = shared
    scores = np.empty(ranked.size, np.float32)
    scores[places.ravel()] = ranked.ravel()
    return scores


def _rhat(draws: Floats) -> Floats:
    length, means = draws.shape[2], draws.mean(axis=2, keepdims=True)
    centred = draws - means
    within = np.vecdot(centred, centred).mean(axis=1, dtype=float) / (length - 1)
    return np.sqrt(means[..., 0].var(axis=1, ddof=1, dtype=float) / within + (length - 1) / length)


def _ess(draws: Floats) -> Floats:
    """The effective sample size of each scalar, or NaN for one that never moves."""
    _, chains, length = draws.shape
    means = draws.mean(axis=2)
    centred, between = draws - means[:, :, None], means.var(axis=1, ddof=1)
    lags = range(min(DIRECT_LAGS, length))
    products = [np.vecdot(centred[..., lag:], centred[..., : length - lag]).mean(axis=1) for lag in lags]
    time, unfinished = _autocorrelation_time(np.column_stack(products), between, length)
    if unfinished.any():
        from scipy import fft

        padded = fft.next_fast_len(2 * length, real=True)
        spectrum = fft.rfft(centred[unfinished], padded)
        every_lag = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length]
        time[unfinished], _ = _autocorrelation_time(every_lag, between[unfinished], length)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def _autocorrelation_time(products: Floats, between: Floats, length: int) -> tuple[Floats, NDArray[np.bool_]]:
    """Geyer's initial monotone sequence estimate from sums of lagged products, and where they ran out."""
    covariance = products.astype(float) / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + between[:, None])
    rho[:, 0] = 1
    count = max(min(rho.shape[1], length - 1) // 2, 1)
    pairs = rho[:, : 2 * count].reshape(len(rho), count, 2).sum(axis=2)
    leading = np.logical_and.accumulate(pairs > 0, axis=1)
    unfinished = leading[:, -1].copy()
    leading[:, -1] = False
    following = rho[np.arange(len(rho)), 2 * leading.sum(axis=1)]
    time = -1 + 2 * (np.minimum.accumulate(pairs, axis=1) * leading).sum(axis=1) + np.maximum(following, 0)
    return time, unfinished
