"""The Fit: parameter draws, and what is derived from them on demand."""

import os
from dataclasses import asdict

import pandas as pd
import xarray as xr

from bayesmort.display import summary_html
from bayesmort.results import storage
from bayesmort.results.arviz_groups import to_arviz
from bayesmort.results.criteria import Assessed
from bayesmort.results.effects import factor_effects, has_law, law_parameters
from bayesmort.results.forecast import Forecast
from bayesmort.results.relative_data import actual_to_expected
from bayesmort.results.scenario import Scenario
from bayesmort.surfaces.long_term import LongTermView

SUMMARY_FIGURES = ("n_cells", "n_parameters", "log_likelihood", "aic", "aicc", "bic")
SUMMARY_DIAGNOSTICS = ("max_rhat", "min_ess_bulk", "min_ess_tail", "divergences", "converged", "advice")


class Fit(Assessed):
    """A model fitted to data, made by `bayesmort.fit` or `bayesmort.load`.

    Attributes
    ----------
    model : Model
        As it was fitted, with the choices that it leaves to the data made.
    requested : Model
        As it was asked for, so that other data can make those choices.
    data : MortalityData
    method : {"nuts", "laplace", "point"}
    posterior : xarray.Dataset
        Draws under the published constraints. A point fit holds one.
    sampled : xarray.Dataset or None
        The same draws in the sampler's coordinates, in which the dynamics are defined.
    point : xarray.Dataset
        The point estimate of the model's baseline, by the `estimator` named.
    diagnostics : Diagnostics or None
        Of NUTS, whose record of each draw is `stats`.
    quality : Quality or None
        Of the Laplace approximation.
    reference : Fit or None
        The fit of a larger population that this one is relative to.
    notices : tuple of str
        What was masked, assumed or regularised.
    """

    reference: "Fit | None"

    def actual_to_expected(self, by: str | None = None, level: float = 90) -> pd.DataFrame:
        """Deaths against those expected at the reference's rates, with exact Poisson intervals of the ratio.

        Parameters
        ----------
        by : {"age", "year"}, optional
            By default one row for each population.
        level : float
            In percent.
        """
        return actual_to_expected(self, by, level)

    def factor_effects(self, level: float = 90) -> pd.DataFrame:
        """Each level of each rating factor: its deaths, and its `multiple` of the whole's rates.

        `credibility` is the weight, from 0 to 1, that the level's own deaths got. With a reference, the first
        rows give the whole's multiple of the reference's rates.
        """
        return factor_effects(self, level)

    @property
    def has_law(self) -> bool:
        """Whether its force of mortality follows Gompertz's or Makeham's law, with no spline."""
        return has_law(self)

    def law_parameters(self, level: float = 90) -> pd.DataFrame:
        """Of a graduation: Gompertz's `mode` M and `scale` s, with their intervals, and Makeham's `constant`.

        The force of mortality at age x is the constant plus exp((x - M) / s) / s. With rating factors, it is
        that of the levels with the most exposure.
        """
        return law_parameters(self, level)

    def describe_model(self) -> str:
        """The model's equation, dynamics and priors, without the terms that these data have no use for."""
        if self.method == "point":
            return self.model.describe()
        kept = [term for term in self.model.terms if not term.is_optional or term in self.design.terms_in_use]
        return self.model.model_copy(update={"terms": tuple(kept)}).describe()

    def summary(self) -> dict[str, object]:
        """The model, its information criteria, errors, timings and checks, as plain values."""
        summary: dict[str, object] = {"model": self.model.name, "likelihood": self.model.likelihood}
        summary |= {"method": self.method, "approximate": self.quality is not None, "seed": self.seed}
        summary |= {name: getattr(self, name) for name in SUMMARY_FIGURES} | {
            "figures_of": self.criteria_label
        }
        summary |= {"measures": self.measures(), "seconds": self.seconds, "notices": list(self.notices)}
        if self.has_law:
            summary["law"] = self.law_parameters().to_dict("records")
        if self.diagnostics:
            summary["diagnostics"] = {name: getattr(self.diagnostics, name) for name in SUMMARY_DIAGNOSTICS}
        if self.quality:
            summary["quality"] = asdict(self.quality) | {"good": self.quality.good, "advice": self.advice}
        return summary

    def forecast(
        self,
        to: int,
        *,
        jump_off: str | None = None,
        paths: int | None = None,
        noise: bool = True,
        shocks: bool = True,
        seed: int | None = None,
        covariates: Scenario | None = None,
        long_term_rate: LongTermView = None,
        lasting_share: float | None = None,
    ) -> "Forecast[Fit]":
        """Project the rates to the year `to`; see `Forecast` for the options."""
        return Forecast(
            self,
            to,
            jump_off=jump_off,
            paths=paths,
            noise=noise,
            shocks=shocks,
            seed=seed,
            covariates=covariates,
            long_term_rate=long_term_rate,
            lasting_share=lasting_share,
        )

    def to_arviz(
        self,
        log_likelihood: bool = False,
        *,
        observed_data: bool = False,
        posterior_predictive: bool = False,
        prior_predictive: bool = False,
        published: bool = True,
    ) -> xr.DataTree:
        """The draws in the container that the installed ArviZ works on: InferenceData before ArviZ 1.

        The posterior also holds every free variable of `model.build(data)`, so PyMC's functions work on it.

        Parameters
        ----------
        log_likelihood, observed_data, posterior_predictive, prior_predictive : bool
            Add these groups. Their variable `observed` runs over labelled cells.
        published : bool
            False gives the sampler's coordinates, in which drifts and volatilities are on the predictor's
            scale as in the graph. Use it to have PyMC simulate an index anew.
        """
        return to_arviz(
            self, log_likelihood, observed_data, posterior_predictive, prior_predictive, published
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained netCDF file, atomically."""
        storage.save(self, path)

    def _repr_html_(self) -> str:
        criteria = {"cells": self.n_cells, "parameters": self.n_parameters, "AIC": self.aic, "BIC": self.bic}
        return summary_html(repr(self), pd.DataFrame([criteria]), filter(None, [self.advice, *self.notices]))

    def __repr__(self) -> str:
        populations, time = self.data.populations, self.data.time
        who = ", ".join(populations) if len(populations) < 4 else f"{len(populations)} populations"
        text = f"Fit of {self.model.name} ({self.model.likelihood}, {self.method}) to {who}, "
        text += f"ages {self.data.age_range}, {time.first}-{time.last_year}"
        if check := self.diagnostics:
            text += f"\n{self.n_draws} draws, {'converged' if check.converged else 'NOT CONVERGED'}: R-hat "
            text += f"{check.max_rhat:.3f}, ESS {check.min_ess_bulk:.0f}, {check.divergences} divergences"
        if self.quality:
            text += (
                f"\n{self.n_draws} approximate draws, of {'good' if self.quality.good else 'POOR'} quality"
            )
        return f"{text}\nLog-likelihood {self.log_likelihood:.1f}: {self.criteria_label}"


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `bayesmort fit` wrote, in this or an earlier release.

    A model with a user's own term or likelihood opens once the code that defines it has run.
    """
    return storage.load(path, Fit)
