"""The record of which column became what."""

from typing import NamedTuple


class ColumnUse(NamedTuple):
    """What some columns of a table were read as."""

    table: str
    headings: tuple[str, ...]
    use: str
