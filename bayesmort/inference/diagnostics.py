"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for many scalars at once."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

RHAT_LIMIT = 1.01
ESS_LIMIT = 400
CHUNK_VALUES = 500_000


@dataclass(frozen=True)
class Diagnostics:
    """The worst figures over a posterior; `worst` names the variable that mixed least well."""

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    worst: str

    @property
    def converged(self) -> bool:
        return self.max_rhat <= RHAT_LIMIT and self.min_ess_bulk >= ESS_LIMIT and not self.divergences

    @property
    def advice(self) -> str:
        """What failed and what to try; empty when the fit converged."""
        problems = []
        if not self.max_rhat <= RHAT_LIMIT:
            problems.append(
                f"The chains disagree on {self.worst} (R-hat {self.max_rhat:.3f} > {RHAT_LIMIT})."
            )
        if not self.min_ess_bulk >= ESS_LIMIT:
            problems.append(f"The smallest effective sample size is {self.min_ess_bulk:.0f} < {ESS_LIMIT}.")
        if problems:
            problems.append("Raise draws and tune.")
        if self.divergences:
            problems.append(
                f"{self.divergences} transitions diverged, so the intervals may be too narrow: "
                "try fewer terms, tighter priors or more data."
            )
        return " ".join(problems)


def diagnose(posterior: xr.Dataset, divergences: int) -> Diagnostics:
    """Check every scalar of a posterior whose variables have chain and draw dimensions."""
    rhats, sizes = {}, {}
    for name, variable in posterior.items():
        values = variable.transpose("chain", "draw", ...).values
        values = values.reshape(*values.shape[:2], -1)
        step = max(1, CHUNK_VALUES // (values.shape[0] * values.shape[1]))
        for first in range(0, values.shape[2], step):
            chunk = values[:, :, first : first + step]
            low, high = chunk.min(axis=(0, 1)), chunk.max(axis=(0, 1))
            # A value that a constraint fixes varies by rounding alone.
            varies = ~(high - low <= 1e-12 * np.maximum(np.abs(high), 1))
            if varies.any():
                rhat, ess = rhat_and_ess(np.moveaxis(chunk[:, :, varies], 2, 0))
                rhats[str(name), first], sizes[str(name), first] = rhat.max(), ess.min()
    if not rhats:
        return Diagnostics(float("inf"), 0.0, int(divergences), "every variable")
    by_rhat, by_size = max(rhats, key=rhats.__getitem__), min(sizes, key=sizes.__getitem__)
    worst = by_rhat if rhats[by_rhat] > RHAT_LIMIT else by_size
    return Diagnostics(float(rhats[by_rhat]), float(sizes[by_size]), int(divergences), worst[0])


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat (the larger of bulk and folded) and bulk ESS of draws shaped (scalar, chain, draw)."""
    half = draws.shape[2] // 2
    split = np.ascontiguousarray(np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1))
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk, median = _normal_scores(split)
        folded, _ = _normal_scores(np.abs(split - median[:, None, None]))
        rhat, ess = np.fmax(_rhat(bulk), _rhat(folded)), _ess(bulk)
    usable = np.isfinite(split).all(axis=(1, 2)) & np.isfinite(rhat)
    return np.where(usable, rhat, np.inf), np.where(usable, ess, 0.0)


def _normal_scores(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each scalar's draws replaced by the normal quantiles of their mean ranks, and its median."""
    from scipy.special import ndtri

    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    quantiles = ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores, medians = np.empty(flat.shape), np.empty(len(flat))
    for row, values in enumerate(flat):
        order = values.argsort()
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        scores[row, order] = quantiles[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
        medians[row] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return scores.reshape(draws.shape), medians


def _rhat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    within, between = draws.var(axis=2, ddof=1).mean(axis=1), draws.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + (length - 1) / length)


def _ess(draws: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimator."""
    from scipy import fft

    scalars, chains, length = draws.shape
    means, padded = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft((draws - means[:, :, None]).astype(np.float32), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length].astype(float) / length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    rho[:, 0] = 1
    count = max((length - 1) // 2, 1)
    pairs = rho[:, : 2 * count].reshape(scalars, count, 2).sum(axis=2)
    leading = np.logical_and.accumulate(pairs > 0, axis=1)
    leading[:, -1] = False
    following = rho[np.arange(scalars), 2 * leading.sum(axis=1)]
    time = -1 + 2 * (np.minimum.accumulate(pairs, axis=1) * leading).sum(axis=1) + np.maximum(following, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
