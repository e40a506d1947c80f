"""The time series that an index follows."""

import re
from typing import Self

from pydantic import Field, model_validator

from bayesmort.errors import ModelError
from bayesmort.models.description import Description


class Dynamics(Description):
    """An ARMA process for an index's steps, or for the index itself.

    Parameters
    ----------
    ar, ma : int
        The orders of the autoregressive and the moving-average part.
    integrated : bool
        Whether the process describes the steps, so that the index wanders, or the index itself.
    second_order : bool
        Whether it describes the changes of the steps, so that the trend wanders too.
    drift : bool
        Whether the process has a mean other than zero.
    correlated : bool
        Gives the indices of different terms correlated innovations.
    vector : bool
        Also lets each of them depend on the past of the others.
    """

    ar: int = Field(default=0, ge=0, le=5)
    ma: int = Field(default=0, ge=0, le=5)
    integrated: bool = True
    second_order: bool = False
    drift: bool = True
    correlated: bool = False
    vector: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.vector and (self.ma or self.ar != 1):
            raise ValueError("a vector autoregression has ar=1 and ma=0")
        if self.second_order and (self.drift or not self.integrated):
            raise ValueError("a second-order process has integrated=True and drift=False")
        return self

    @property
    def differences(self) -> int:
        """How often the index is differenced to give the ARMA series."""
        return self.integrated + self.second_order

    @property
    def reverts(self) -> bool:
        """Whether the index returns to zero."""
        return not (self.integrated or self.drift)

    @classmethod
    def parse(cls, text: str) -> "Dynamics":
        """Read "rw", "rw2", "ar(p)", "arima(p,d,q)" or "var(1)", optionally after "correlated"."""
        compact = re.sub(r"[\s_-]", "", text.lower())
        correlated = compact.startswith("correlated")
        compact = compact.removeprefix("correlated")
        if compact == "var(1)":
            return cls(ar=1, correlated=True, vector=True)
        compact = {"": "arima(0,1,0)", "rw": "arima(0,1,0)", "rw2": "arima(0,2,0)"}.get(compact, compact)
        compact = re.sub(r"^ar\((\d)\)", r"arima(\1,0,0)", compact)
        if not (match := re.fullmatch(r"arima\((\d),([012]),(\d)\)", compact)):
            raise ModelError(
                f"Unknown dynamics {text!r}: write rw, rw2, ar(p), arima(p,d,q) with d up to 2, or var(1), "
                "optionally after the word 'correlated'."
            )
        ar, order, ma = map(int, match.groups())
        return cls(
            ar=ar,
            ma=ma,
            integrated=order > 0,
            second_order=order == 2,
            drift=order == 1,
            correlated=correlated,
        )

    def __str__(self) -> str:
        name = "VAR(1) on steps" if self.vector else f"ARIMA({self.ar},{self.differences},{self.ma})"
        constant = (" with drift" if self.integrated else " with mean") if self.drift else ""
        return ("correlated " if self.correlated else "") + name + constant


MEAN_REVERTING = Dynamics(ar=1, integrated=False, drift=False)
