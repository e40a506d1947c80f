"""Which regions, sexes, ages and years the user asked for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesmort.data.words import sex_of
from bayesmort.errors import DataError

Names = str | Sequence[str] | None
Span = tuple[int, int] | None


def listing(items: Iterable[object], limit: int = 60) -> str:
    """The distinct items between commas, cut short after `limit`."""
    distinct = list(dict.fromkeys(map(str, items)))
    more = f" and {len(distinct) - limit} more" if len(distinct) > limit else ""
    return ", ".join(distinct[:limit]) + more


def as_names(names: Names) -> tuple[str, ...]:
    """Distinct names, from a sequence or from text with commas."""
    if names is None:
        return ()
    parts = names.split(",") if isinstance(names, str) else names
    distinct = tuple(dict.fromkeys(str(part).strip() for part in parts))
    if not distinct or "" in distinct:
        raise DataError(f"The selection {names!r} has an empty name: give a name, or leave the option out.")
    return distinct


def standard_sex(text: str) -> str:
    """One of female, male and total, from any spelling."""
    sex = sex_of(text)
    if sex is None:
        raise DataError(f"Unknown sex {text!r}: choose from female, male, total.")
    return sex


def _as_span(span: Span, what: str) -> Span:
    if span is None:
        return None
    try:
        low, high = span
        if isinstance(span, str) or low != int(low) or high != int(high):
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"Give {what} as a pair of whole numbers (first, last), not {span!r}.") from None
    if low > high:
        raise DataError(f"The {what} {low}-{high} select nothing: put the smaller number first.")
    return int(low), int(high)


@dataclass(frozen=True)
class Selection:
    """What to keep. An empty part keeps everything."""

    regions: tuple[str, ...] = ()
    sexes: tuple[str, ...] = ()
    ages: Span = None
    years: Span = None

    @classmethod
    def of(
        cls, region: Names = None, sex: Names = None, ages: Span = None, years: Span = None
    ) -> "Selection":
        """A checked selection, from the arguments of `read` or `select`."""
        sexes = tuple(dict.fromkeys(standard_sex(name) for name in as_names(sex)))
        return cls(as_names(region), sexes, _as_span(ages, "ages"), _as_span(years, "years"))

    def chosen_regions(self, present: Sequence[str], source: str) -> list[str]:
        """The regions asked for, spelled as in the data and in the order asked."""
        if not self.regions:
            return list(present)
        spelling = {name.casefold(): name for name in present}
        # A name may itself hold a comma, as in "Korea, Republic of".
        if (whole := ", ".join(self.regions).casefold()) in spelling:
            return [spelling[whole]]
        spelling |= {name: name for name in present}
        chosen = [spelling.get(name) or spelling.get(name.casefold(), name) for name in self.regions]
        require_present(chosen, present, "region", source)
        return list(dict.fromkeys(chosen))


def require_present(wanted: Iterable[str], present: Sequence[str], what: str, source: str) -> None:
    """Refuse names that are not there, and list those that are."""
    if absent := [name for name in wanted if name not in present]:
        raise DataError(f"{source} has no {what} {listing(absent)}. Choose from: {listing(present)}.")


def within(values: NDArray[np.int64], span: Span, what: str, source: str, step: int = 1) -> NDArray[np.bool_]:
    """Flag the values whose `step` years lie inside the span, of which there must be some."""
    if span is None:
        return np.ones(len(values), bool)
    inside = (values >= span[0]) & (values + step - 1 <= span[1])
    if not inside.any():
        what = what if step == 1 else f"whole period of {step} years"
        raise DataError(
            f"{source} has no {what} in {span[0]}-{span[1]}. "
            f"Choose within {values.min()}-{values.max() + step - 1}."
        )
    return inside
