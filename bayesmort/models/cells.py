"""What a likelihood observes in each cell, and which cells it must leave out."""

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.models.model import Model


def observe(model: Model, data: MortalityData) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """The response, the exposure, the usable cells, and notices of the cells masked here."""
    used, notices = data.observed.values, []

    def without(bad: np.ndarray, why: str) -> np.ndarray:
        if count := int((used & bad).sum()):
            notices.append(f"{count} cells are masked: {why}.")
        return used & ~bad

    if model.observable == "counts":
        if not data.has_counts:
            raise DataError(
                f"The {model.likelihood} likelihood needs deaths and exposures, and these data hold only "
                "rates: "
                "add exposures, or choose the gaussian, lognormal or quantile likelihood."
            )
        response = data.deaths.values
        exposure = (data.initial_exposure if model.likelihood == "binomial" else data.central_exposure).values
        if model.likelihood == "binomial":
            used = without(
                response > exposure, "their deaths exceed the initial exposure; poisson would keep them"
            )
    else:
        m = data.central_rates().values
        with np.errstate(divide="ignore", invalid="ignore"):
            if model.improvement:
                response = 2 * (m[..., :-1] - m[..., 1:]) / (m[..., :-1] + m[..., 1:])
                used = used[..., :-1] & used[..., 1:]
                used = without(
                    (m[..., :-1] == 0) | (m[..., 1:] == 0), "a year with no deaths has no improvement rate"
                )
            else:
                response = np.log(m) if model.link == "log" else np.log(m / (1 - m / 2))
                used = without(
                    m == 0, f"no deaths, so no {model.link} rate; a count likelihood would keep them"
                )
                used = without(~np.isfinite(response), "a probability of one or more has no logit")
        exposure = np.ones_like(response)
    return np.where(used, response, 0.0), np.where(used, exposure, 1.0), used, notices
