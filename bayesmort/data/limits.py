"""Bounds on input, far above a full download of the Human Mortality Database."""

from bayesmort.errors import DataError

MAX_FILE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
# Beyond a size that is quick to unpack, a ratio that no table of numbers reaches marks a compression bomb.
SMALL_UNPACKED_BYTES, MAX_COMPRESSION_RATIO = 100_000_000, 200
MAX_ARCHIVE_MEMBERS = 50_000
MAX_COLUMNS = 20_000
MAX_TABLE_CELLS = 200_000_000
MAX_XML_TAGS = 10_000_000
MAX_GRID_CELLS = 50_000_000
MAX_AGE = 150
FIRST_YEAR, LAST_YEAR = 1500, 2500
MAX_YEAR_GAP = 50


def check_grid(shape: tuple[int, int, int], source: str) -> None:
    """Refuse a grid that is too large to hold."""
    populations, ages, years = shape
    if populations * ages * years > MAX_GRID_CELLS:
        raise DataError(
            f"{source}: {populations:,} populations x {ages} ages x {years} years is above the limit of "
            f"{MAX_GRID_CELLS:,} cells. Select fewer regions, ages or years."
        )


def check_table(rows: int, columns: int, source: str) -> None:
    """Refuse a table that is too large to hold."""
    if columns > MAX_COLUMNS or rows * columns > MAX_TABLE_CELLS:
        raise DataError(
            f"{source}: {rows:,} rows x {columns:,} columns is above the limit of {MAX_COLUMNS:,} columns "
            f"and {MAX_TABLE_CELLS:,} cells. Remove stray cells, or split the table."
        )
