"""Option values that are more than a number or a word. None, an option left out, passes through."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypedDict, overload

from bayesmort.errors import BayesmortError, DataError

LONGEST_RANGE = 1000


@overload
def parse_range(text: str, flag: str) -> tuple[int, int]: ...
@overload
def parse_range(text: str | None, flag: str) -> tuple[int, int] | None: ...
def parse_range(text: str | None, flag: str) -> tuple[int, int] | None:
    """The text "45-85" is (45, 85), and "65" is (65, 65)."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d+)\s*(?:[-:–]\s*(\d+)\+?\s*)?", text)
    if not match:
        raise BayesmortError(f"{flag} {text}: write FIRST-LAST in whole numbers, or one whole number.")
    first, last = int(match[1]), int(match[2] or match[1])
    if first > last:
        raise BayesmortError(f"{flag} {text}: put the lower number first, as in {last}-{first}.")
    return first, last


def parse_list(text: str | None) -> list[str] | None:
    """The text "ITA, ESP" is ["ITA", "ESP"]."""
    return None if text is None else [part.strip() for part in text.split(",")]


def parse_integers(text: str | None, flag: str) -> list[int] | None:
    """The text "1918,2020-2022" is [1918, 2020, 2021, 2022]."""
    if text is None:
        return None
    ranges = [parse_range(part, flag) for part in text.split(",")]
    if any(last - first > LONGEST_RANGE for first, last in ranges):
        raise BayesmortError(f"{flag} {text}: a range holds at most {LONGEST_RANGE} values.")
    return sorted({value for first, last in ranges for value in range(first, last + 1)})


def parse_pairs(parts: list[str] | None, flag: str, example: str) -> dict[str, str] | None:
    """["a=x", "b=y"] is {"a": "x", "b": "y"}."""
    if not parts:
        return None
    pairs: dict[str, str] = {}
    for part in parts:
        name, _, value = (side.strip() for side in part.partition("="))
        if not (name and value) or name in pairs:
            raise BayesmortError(f"{flag} {part}: give each name once, with its value, as in {example}.")
        pairs[name] = value
    return pairs


class PriorFields(TypedDict):
    """The arguments of a `Prior`."""

    family: str
    arguments: dict[str, float]


def parse_prior(text: str) -> tuple[str, PriorFields]:
    """The text "alpha=Normal(mu=0,sigma=1)" is the prior's name and the arguments of its `Prior`."""
    example = "'kappa_drift=Normal(mu=0, sigma=0.02)'"
    match = re.fullmatch(r"\s*(\w+)\s*[=~]\s*(\w+)\((.*)\)\s*", text)
    pairs = parse_pairs(match[3].split(","), "--prior", example) if match else None
    if match and pairs:
        try:
            return match[1], {"family": match[2], "arguments": {k: float(v) for k, v in pairs.items()}}
        except ValueError:
            pass
    raise BayesmortError(f"--prior {text}: write a name, a family and its numbers, as in {example}.")


def parse_interest(text: str, recipe: Path | None) -> float | list[float]:
    """A flat rate, spot rates by maturity, or those in a yield curve's file."""
    if re.search(r"[^\d\s.,eE+%-]", text) and (Path(text).exists() or Path(text).suffix):
        from bayesmort.actuarial import read_yield_curve

        with flags_renamed("interest"):
            return read_yield_curve(text, recipe=recipe).tolist()
    if recipe:
        raise BayesmortError("--interest-recipe needs a file as --interest.")
    return parse_numbers(text, "--interest")


@contextmanager
def flags_renamed(prefix: str) -> Iterator[None]:
    """Make a reader's advice name this file's own flags: --sheet and --recipe are the main file's."""
    try:
        yield
    except DataError as error:
        error.args = (re.sub("--(?=sheet|column|recipe)", f"--{prefix}-", str(error)),)
        raise


def parse_numbers(text: str, flag: str) -> float | list[float]:
    """The text "0.02" is 0.02, and "0.01,0.02" is [0.01, 0.02]."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise BayesmortError(f"{flag} {text}: write numbers with a decimal point, between commas.")
    return numbers[0] if len(numbers) == 1 else numbers
