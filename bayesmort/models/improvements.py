"""The likelihood of improvement rates z = 2 (m(t-1) - m(t)) / (m(t-1) + m(t)), and the way back to rates."""

from dataclasses import replace

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.grid import Floats
from bayesmort.errors import DataError
from bayesmort.models.frame import Cells
from bayesmort.models.likelihoods import Extra, Gaussian, Observations, Predictor

LARGEST_IMPROVEMENT = 1.99  # z lies within (-2, 2); Gaussian draws need not


class Improvements(Gaussian):
    """Gaussian errors in the improvement rate, as in Danesi, Haberman and Millossovich."""

    lost_periods, jump_offs = 1, ("smoothed",)

    @property
    def observable(self) -> str:
        return "improvement rates"

    @property
    def target(self) -> str:
        return "z"

    def observe(self, data: MortalityData) -> Observations:
        m, known = data.central_rates().values, data.observed.values
        with np.errstate(divide="ignore", invalid="ignore"):
            z = _improvements(m)
        found = Observations(z, np.ones_like(z), known[..., :-1] & known[..., 1:])
        found.leave_out(
            (m[..., :-1] == 0) | (m[..., 1:] == 0), "a year with no deaths has no improvement rate"
        )
        return found

    def rates(self, predictor: Predictor, cells: Cells, extra: Extra) -> Floats:
        """m(t) = m(t-1) (2 - z) / (2 + z), run forwards and backwards from the smoothed jump-off."""
        last = cells.frame.time.count
        z = predictor(replace(cells, time=np.arange(max(last, cells.time.max()))))
        z = np.clip(z, -LARGEST_IMPROVEMENT, LARGEST_IMPROVEMENT)
        path = np.pad(np.log((2 - z) / (2 + z)), ((0, 0), (0, 0), (0, 0), (1, 0))).cumsum(axis=-1)
        jump_off = np.array([_smoothed_jump_off(cells.frame.data, row) for row in cells.population])
        return jump_off[:, cells.age, None] * np.exp(path[..., cells.time] - path[..., [last]])

    def deaths(self, rng: np.random.Generator, central_exposure: Floats, m: Floats, extra: Extra) -> Floats:
        """An improvement rate's error is the difference of two years' noise."""
        assert extra is not None
        return super().deaths(rng, central_exposure, m, extra / np.sqrt(2))


def _improvements(m: Floats) -> Floats:
    return 2 * (m[..., :-1] - m[..., 1:]) / (m[..., :-1] + m[..., 1:])


def _smoothed_jump_off(data: MortalityData, population: int) -> Floats:
    """The mean of the last three rates, moved on a period by the mean of the last two improvements.

    Zero and missing rates are interpolated over age on the log scale.
    """
    rates = data.central_rates().values[population, :, -3:].copy()
    for curve in rates.T:
        if not (known := curve > 0).any():
            raise DataError(
                f"One of the last 3 years of {data.populations[population]} is missing or has no deaths. "
                "Improvement rates are projected from those: select other years, or a model of rates."
            )
        curve[:] = np.exp(np.interp(data.ages, data.ages[known], np.log(curve[known])))
    z = _improvements(rates).mean(axis=-1)
    return rates.mean(axis=-1) * (2 - z) / (2 + z)
