"""What a standard population can be."""

import numpy as np
import pandas as pd

from bayesmort.readers.questions import Question
from bayesmort.readers.recipes.lists import ListRows
from bayesmort.readers.recipes.recipe import IGNORE

_MOST_CODES = 25


def check_standard(rows: pd.DataFrame, table: ListRows) -> None:
    """Refuse bands, by rising age, that do not follow end to end, and sizes that no population has."""
    ages, widths, sizes = (rows[name].to_numpy() for name in ("age", "width", "size"))
    place, gaps = table.grid.place, np.diff(ages) - widths[:-1]  # NaN after a bare age
    if (repeated := ages[1:][np.diff(ages) == 0]).size:
        settings = [("where", table.sheet.name(at)) for at in table.having(IGNORE)[:1]]
        advice = "Leave out any total, and keep one standard with a recipe's where."
        raise Question(f"{place} gives age {repeated[0]} twice.", advice, settings)
    # Labels such as 0-5 and 5-10 share their ends.
    if (bad := np.abs(gaps) > 0).any() and not (gaps == -1).all():
        cause = f"{place} has a gap, or age groups that overlap, before age {ages[1:][bad][0]}."
        raise Question(cause, "Give each age once, and leave out any total.")
    are_codes = len(ages) <= _MOST_CODES and (ages - np.arange(len(ages)) == min(ages[0], 1)).all()
    if np.isnan(widths).all() and (are_codes or (ages % 5 == 4).all()):
        cause = f"{place}: its ages seem to be the numbers or the ends of age groups."
        raise Question(cause, settings=[("labels", "age", label) for label in table.text("age")])
    if not sizes.any() or (ages[-1] >= 80 and len(ages) > 5 and (np.diff(sizes[ages >= 50]) > 0).all()):
        cause = f"{place}: its sizes are all zero, or rise to the end as rates and running totals do."
        raise Question(cause, settings=[("columns", table.sheet.name(table.having("size")[0]))])
