"""The terms that a predictor is made of, and the time series that their indices follow."""

import re
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from bayesmort.errors import ModelError

Sharing = Literal["population", "group", "all"]
AgeFunction = Literal["free", "constant", "linear", "quadratic", "young", "falling", "pivot"]


class Description(BaseModel):
    """An immutable, JSON-serialisable value that refuses bad fields with a `ModelError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            faults = []
            for fault in error.errors():
                message = fault["msg"].removeprefix("Value error, ")
                if fault["type"] == "extra_forbidden":
                    message = f"unknown setting; choose from {', '.join(type(self).model_fields)}"
                place = ".".join(map(str, fault["loc"]))
                faults.append(f"{place}: {message}" if place else message)
            raise ModelError("; ".join(faults)) from None


class Dynamics(Description):
    """An ARMA(ar, ma) process for an index's yearly steps, or for the index itself if not `integrated`.

    `correlated` gives the indices of different terms correlated innovations; `vector` also lets each
    depend on the past of the others.
    """

    ar: int = Field(default=0, ge=0, le=5)
    ma: int = Field(default=0, ge=0, le=5)
    integrated: bool = True
    drift: bool = True
    correlated: bool = False
    vector: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.vector and (self.ma or self.ar != 1):
            raise ValueError("a vector autoregression has ar=1 and ma=0")
        return self

    @classmethod
    def parse(cls, text: str) -> "Dynamics":
        """Read "rw", "ar(p)", "arima(p,d,q)" or "var(1)", optionally after "correlated"."""
        compact = re.sub(r"[\s_-]", "", text.lower())
        correlated = compact.startswith("correlated")
        compact = compact.removeprefix("correlated")
        if compact in ("rw", ""):
            return cls(correlated=correlated)
        if compact == "var(1)":
            return cls(ar=1, correlated=True, vector=True)
        if match := re.fullmatch(
            r"arima\((\d),([01]),(\d)\)", re.sub(r"^ar\((\d)\)", r"arima(\1,0,0)", compact)
        ):
            ar, order, ma = map(int, match.groups())
            return cls(ar=ar, ma=ma, integrated=bool(order), drift=bool(order), correlated=correlated)
        raise ModelError(
            f"Unknown dynamics {text!r}: write rw, ar(p), arima(p,1,q), arima(p,0,q) or var(1), "
            "optionally after the word 'correlated'."
        )

    def __str__(self) -> str:
        name = "VAR(1) on steps" if self.vector else f"ARIMA({self.ar},{int(self.integrated)},{self.ma})"
        constant = (" with drift" if self.integrated else " with mean") if self.drift else ""
        return ("correlated " if self.correlated else "") + name + constant


MEAN_REVERTING = Dynamics(ar=1, integrated=False, drift=False)


class Period(Description):
    """A term beta(x) kappa(t).

    `age` is "free" or a fixed function: "constant" 1, "linear" x - mean(x), "quadratic" its centred
    square, "falling" mean(x) - x, "young" the positive part of that, "pivot" `pivot` - x. `age_by` and
    `index_by` say which populations have their own beta and kappa. A free beta is reported with its sum,
    or its sum of absolute values, equal to one (`scale`). `dynamics` overrides the model's.
    """

    age: AgeFunction = "free"
    pivot: float | None = None
    age_by: Sharing = "population"
    index_by: Sharing = "population"
    scale: Literal["sum", "absolute"] = "sum"
    dynamics: Dynamics | None = None


class Cohort(Description):
    """A term beta(x) gamma(t - x), with the age functions of `Period`, and one gamma per population."""

    age: AgeFunction = "constant"
    pivot: float | None = None
    dynamics: Dynamics = MEAN_REVERTING
