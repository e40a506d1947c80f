"""Where the rate of improvement goes in the long run: to that of a longer record, and faster if behind."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from bayesmort.data.breaks import recounted_rates
from bayesmort.data.grid import Floats
from bayesmort.models.ages import KNOTS, ByKnot, within_groups
from bayesmort.models.frame import Frame
from bayesmort.models.terms.vintages import Constants, Dated, shipped

PERSISTENCE = 0.92  # the share of the way to the long run that is still to go after a year
RECENT_YEARS = 5
OLDEST_AGE = 95  # rates above it are too uncertain to compare
PRIOR_DEATHS = 20  # that agree with the benchmark, so that a few chance deaths make no lag
DEATHS_A_CELL = 100  # what a rate without its counts weighs


class Outlook(Dated):
    """The long run of a `Trend`. Tuples hold a value for each of the ages 0, 1, 10, 20, ..., 100.

    The first four parameters are those of the trend's vintage, unless they are given.

    Parameters
    ----------
    improvement : tuple of float
        The yearly change of the log rate that takes over from the trend's own.
    year : int
        Of the benchmark.
    female, male : tuple of float
        The benchmark: the mean log death rates of many countries.
    catch_up : float
        The share of its lag that a population makes up in a year, at ages where it is above the benchmark.
    catch_up_spread : float
        The standard deviation over the paths of what is made up, relative to its mean.
    """

    improvement: ByKnot
    year: int
    female: ByKnot
    male: ByKnot
    catch_up: float = Field(default=0.0125, ge=0, lt=1)
    catch_up_spread: float = Field(default=1, ge=0)

    @staticmethod
    def _learned(fields: Mapping[str, object], constants: Constants) -> Mapping[str, object]:
        return constants["outlook"]

    def of_vintage(self, year: int) -> "Outlook":
        """With every value fixed: those that were not given are that vintage's."""
        given = self.model_dump(exclude_unset=True)
        return Outlook.model_validate({**dict(self), **shipped()[year]["outlook"], **given})

    def log_ratios(self, frame: Frame, improvement: Floats) -> Floats:
        """The log ratio of all the populations' latest calm rates to the benchmark, about each of `KNOTS`.

        The benchmark moves to their years by `improvement` (age). A knot without data gives NaN.
        """
        data, middles = frame.data, frame.middles
        calm = np.flatnonzero(frame.used.any(axis=(0, 1)) & ~frame.shocked)
        recent = calm[-max(RECENT_YEARS // frame.time.step, 1) :]
        curves = {"female": np.array(self.female), "male": np.array(self.male)}
        curves["total"] = (curves["female"] + curves["male"]) / 2
        by_sex = {sex: within_groups(curve, frame.ages, frame.widths) for sex, curve in curves.items()}
        elapsed = frame.time.years[recent] + (frame.time.step - 1) / 2 - self.year
        benchmark = np.exp(np.array([by_sex[sex] for sex in frame.sexes])[..., None])
        benchmark = benchmark * np.exp(np.outer(improvement, elapsed))
        rates = recounted_rates(data)[..., recent]
        comparable = np.isfinite(rates) & (np.isfinite(data.age_widths) & (middles < OLDEST_AGE))[:, None]
        lives = data.central_exposure.values[..., recent] if data.has_counts else DEATHS_A_CELL / benchmark
        knot = np.abs(middles[:, None] - KNOTS).argmin(axis=1)
        actual, expected = (
            np.bincount(knot, np.where(comparable, own * lives, 0).sum(axis=(0, 2)), len(KNOTS))
            for own in (rates, benchmark)
        )
        return np.where(expected > 0, np.log((actual + PRIOR_DEATHS) / (expected + PRIOR_DEATHS)), np.nan)

    def lag(self, frame: Frame, improvement: Floats) -> Floats:
        """How far the log rate at each age lies above the benchmark, or zero."""
        ratios = self.log_ratios(frame, improvement)
        known = np.isfinite(ratios)
        if not known.any():
            return np.zeros(len(frame.ages))
        return np.maximum(np.interp(frame.middles, KNOTS[known], ratios[known]), 0)

    def courses(self, years: int, surprises: Floats) -> Floats:
        """(path, 2, year): the years' worth of the long-run improvement so far, and the change of the lag.

        `surprises` holds a standard normal value for each path.
        """
        in_force = np.cumsum(1 - PERSISTENCE ** np.arange(1, years + 1))
        made_up = np.expm1(-self.catch_up * in_force) * (1 + self.catch_up_spread * surprises[:, None])
        return np.stack([np.broadcast_to(in_force, made_up.shape), made_up], axis=1)
