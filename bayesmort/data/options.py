"""What the user tells the readers where a file does not say it itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayesmort.data.selection import Selection, listing
from bayesmort.errors import DataError

QUANTITIES = ("deaths", "exposure", "population", "january-population", "m", "q")


@dataclass(frozen=True)
class ReadOptions:
    selection: Selection = Selection()
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    quantities: tuple[str, ...] = ()
    sheets: tuple[str, ...] = ()
    rate_scale: float | None = None
    count_scale: float | None = None
    first_age: int | None = None
    open_age: bool | None = None
    exposure_type: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if unknown := [name for name in self.quantities if name not in QUANTITIES]:
            raise DataError(f"Unknown --quantity {listing(unknown)}: choose from {listing(QUANTITIES)}.")
        for flag, scale in (("--rate-scale", self.rate_scale), ("--count-scale", self.count_scale)):
            if scale is not None and not 0 < scale < math.inf:
                raise DataError(f"{flag} must be a positive number, such as 1000, not {scale}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.first_age is not None and self.first_age < 0:
            raise DataError(f"--first-age must be 0 or more, not {self.first_age}.")
