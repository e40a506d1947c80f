"""What labels such as 1970-1974, 1950-1955 and 2017-2019 mean, judged from all the labels of a table."""

from collections.abc import Collection
from itertools import pairwise
from statistics import multimode

from bayesmort.readers.spelling.labels import YearSpan


def settle_periods(
    labels: Collection[YearSpan], file: str, remarks: list[str]
) -> dict[YearSpan, tuple[int, int]]:
    """The year and the length that each label stands for."""
    ranges = sorted({label for label in labels if label.last > label.first})
    settled = {label: (label.first, 1) for label in labels}
    if not ranges:
        return settled
    length = max(multimode(label.last - label.first for label in ranges))
    usual = [label for label in ranges if label.last - label.first == length]
    step = min((later.first - earlier.first for earlier, later in pairwise(usual)), default=0)
    example = usual[0]
    named = f"{example.first}-{example.last}"
    overlapping, apart = 0 < step < length, step > length + 1 and step % 5 + length % 5 not in (0, 4)
    if overlapping or apart or (length == 2 and not step):
        tables = f"tables for several years that do not follow end to end, such as {named}"
        remarks.append(f"{file}: {tables}, are dated at their middle year.")
        return settled | {label: ((label.first + label.last) // 2, 1) for label in ranges}
    if step == length or length % 5 == 0:
        taken = f"{example.first}-{example.last - 1}" if length > 1 else example.first
        remarks.append(f"{file}: periods share their end years, so {named} was taken as {taken}.")
        return settled | {label: (label.first, label.last - label.first) for label in ranges}
    return settled | {label: (label.first, label.last - label.first + 1) for label in ranges}
