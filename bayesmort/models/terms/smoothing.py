"""Each year's log rates as a smooth curve in age: penalised splines, which rise at the older ages."""

from dataclasses import dataclass

import numpy as np

from bayesmort.data.grid import Floats
from bayesmort.models.frame import Frame

MOST_SPLINES = 30
AGE_POWER = 0.4  # knots are even in this power of age, which crowds them where childhood's rates bend
PENALTIES = 10.0 ** np.arange(-1, 7.1, 0.5)
REWEIGHTINGS = 4
RISING_FROM = 65


def smoothed_log_rates(frame: Frame) -> Floats:
    """(population, period, age), with NaN in the periods that have fewer than two cells."""
    smoother, used = _Smoother.of(frame), frame.used.transpose(0, 2, 1)
    curves = np.full(used.shape, np.nan)
    for row, known in enumerate(used.sum(axis=2) > 1):
        kept = used[row, known]
        if frame.data.has_counts:
            counts = (frame.data.deaths, frame.data.central_exposure)
            deaths, exposure = (np.where(kept, x.values[row].T[known], 0) for x in counts)
            fitted, weight = smoother.of_counts(deaths, exposure)
        else:
            rates, weight = np.where(kept, frame.data.central_rates().values[row].T[known], 1), 100.0 * kept
            fitted = smoother.fitted(np.log(rates), weight)
        curves[row, known] = _rising(fitted, weight, frame)
    return curves


@dataclass(frozen=True)
class _Smoother:
    """A basis (age, k), and the matrix that measures its coefficients' roughness."""

    basis: Floats
    roughness: Floats

    @classmethod
    def of(cls, frame: Frame) -> "_Smoother":
        from scipy.interpolate import BSpline

        x = frame.middles**AGE_POWER
        pieces = max(min(MOST_SPLINES, len(x)) - 3, 1)
        knots = x[0] + (np.ptp(x) + 1e-9) / pieces * np.arange(-3, pieces + 4)
        bends = np.diff(np.eye(pieces + 3), 2, axis=0)
        basis, roughness = BSpline.design_matrix(x, knots, 3).toarray(), bends.T @ bends
        if frame.ages[0] == 0:  # infancy stands apart
            basis, roughness = np.column_stack([basis, frame.ages == 0]), np.pad(roughness, (0, 1))
        return cls(basis, roughness)

    def fitted(self, values: Floats, weight: Floats) -> Floats:
        """Weighted least squares for each curve (curve, age), penalised by generalised cross-validation."""
        weighted = self.basis.T * weight[:, None]
        information = weighted @ self.basis
        # In coordinates that make both matrices diagonal, every penalty costs one division.
        total = information + self.roughness + 1e-8 * np.eye(len(self.roughness))
        root = np.linalg.inv(np.linalg.cholesky(total))
        share, axes = np.linalg.eigh(root @ information @ root.mT)
        share, columns = share.clip(0, 1)[..., None], self.basis @ root.mT @ axes
        shrunken = 1 / (share + PENALTIES * (1 - share))
        curves = columns @ (columns.mT @ (weight * values)[..., None] * shrunken)
        misfit = (weight[..., None] * (values[..., None] - curves) ** 2).sum(axis=1)
        spare = (weight > 0).sum(axis=1)[:, None] - (share * shrunken).sum(axis=1)
        best = (misfit / np.maximum(spare, 1e-6) ** 2).argmin(axis=1)
        return curves[np.arange(len(curves)), :, best]

    def of_counts(self, deaths: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """The curves and their weights. Weighting by expected deaths lets a cell with none count."""
        seen = exposure > 0
        curves, expected = np.log((deaths + 0.5) / np.where(seen, exposure, 1)), (deaths + 0.5) * seen
        for _ in range(REWEIGHTINGS):
            step = np.divide(deaths - expected, expected, out=np.zeros_like(deaths), where=expected > 0)
            curves = self.fitted(curves + np.minimum(step, 10), expected)
            expected = exposure * np.exp(np.minimum(curves, 2))
        return curves, expected


def _rising(curves: Floats, weight: Floats, frame: Frame) -> Floats:
    """The nearest curves that do not fall after `RISING_FROM`."""
    from scipy.optimize import isotonic_regression

    old = frame.ages >= RISING_FROM
    for row in np.flatnonzero((np.diff(curves[:, old]) < 0).any(axis=1)):
        curves[row, old] = isotonic_regression(curves[row, old], weights=weight[row, old] + 1e-6).x
    return curves
