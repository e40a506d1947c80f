"""What a model's likelihood sees of the data, and the cells that it cannot use."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.errors import DataError

if TYPE_CHECKING:
    from bayesmort.models.model import Model


class Response(NamedTuple):
    values: np.ndarray
    exposure: np.ndarray
    usable: np.ndarray
    left_out: dict[str, np.ndarray]


def response_of(model: "Model", data: MortalityData) -> Response:
    """Deaths and exposures, or transformed rates and ones. Unusable cells may hold anything."""
    usable, left_out = data.observed.values, {}
    exposure = np.ones(data.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        if model.observable == "counts":
            if not data.has_counts:
                raise DataError(
                    f"The {model.likelihood} likelihood needs deaths and exposures, but the data hold only "
                    "rates: add the exposures, or choose the gaussian, lognormal or quantile likelihood."
                )
            values, exposure = data.deaths.values, data.central_exposure.values
            if model.likelihood == "binomial":
                exposure = data.initial_exposure.values
                left_out["with more deaths than lives; negbin can use them"] = values > exposure
        elif model.improvement:
            rates = data.central_rates().values
            before, after = rates[..., :-1], rates[..., 1:]
            values, exposure = 2 * (before - after) / (before + after), exposure[..., 1:]
            usable = usable[..., :-1] & usable[..., 1:]
            left_out["whose improvement rate rests on a year without deaths"] = before * after == 0
        else:
            rates = (data.central_rates() if model.link == "log" else data.death_probabilities()).values
            values = np.log(rates if model.link == "log" else rates / (1 - rates))
            left_out["with no deaths, whose log is undefined; a count likelihood can use them"] = rates == 0
            if model.link == "logit":
                left_out["with a death probability of one or more, which has no logit"] = rates >= 1
    return Response(values, exposure, usable, {reason: cells & usable for reason, cells in left_out.items()})
