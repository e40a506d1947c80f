"""What base tables, scales, members, records and rates of interest can be."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort.data.grid import Floats
from bayesmort.readers.checks import levels
from bayesmort.readers.questions import Question, Setting
from bayesmort.readers.recipes.lists import ListRows

OLDEST = 120
LARGEST_INDEXATION, LARGEST_IMPROVEMENT, LARGEST_INTEREST = 0.2, 0.15, 0.2
_LEAST_IMPROVEMENT = 0.0005
ADJUSTMENTS = {
    "multiple": (0.1, 10, "Write 95% as 0.95."),
    "age_rating": (-30, 30, "It is in years."),
    "duration": (0, OLDEST, "It is in years."),
}
"""The lowest and the highest value of each of a member's adjustments, and what to tell of its unit."""


def check_base_table(rows: pd.DataFrame, name: str, sex: str) -> None:
    """Refuse one table's q, by rising age, if people cannot have them."""
    ages, q, widths = (rows[column].to_numpy() for column in ("age", "value", "width"))
    settings = [("rate_scale",)]
    if levels.look_like_survivors(q, ages):
        cause = f"{name}: its values fall with age as survivors do, and are no q."
        raise Question(cause, settings=[("quantity",)])
    if (bad := ~((q >= 0) & (q <= 1))).any():
        cause = f"{name}: q is {q[bad][0]:g} at age {ages[bad][0]}, which is no probability."
        advice = "Is it an improvement scale?" if q.min() < 0 else "If per 1,000, give --rate-scale 1000."
        raise Question(cause, advice, settings)
    gaps = ages[:-1] + widths[:-1] < ages[1:]
    if gaps.any() and (len(ages) == 2 or np.median(np.diff(ages)) == np.median(widths)):
        raise Question(f"{name} has no q at age {(ages + widths)[:-1][gaps][0]:.0f} for {sex or 'total'}.")
    closed = np.isfinite(widths) & (np.arange(len(q)) < len(q) - (q[-1] in (0, 1)))
    if fault := levels.fault_of_table(1 - (1 - q[closed]) ** (1 / widths[closed]), ages[closed]):
        raise Question(f"{name} cannot be probabilities of dying: {fault}.", settings=settings)


def check_scale(rows: pd.DataFrame, name: str) -> None:
    """Refuse yearly improvements that no population has had, or that rise with age as mortality does."""
    values, ages = rows["value"].to_numpy(), rows["age"].to_numpy()
    if (bad := ~(np.abs(values) <= LARGEST_IMPROVEMENT)).any():
        found = f"the improvement {values[bad][0]:g} at age {ages[bad][0]}"
        cause = f"{name}: {found} is beyond {LARGEST_IMPROVEMENT:.0%} a year."
        advice = "It must be a yearly fraction, such as 0.01, or say % in its heading."
        raise Question(cause, advice, [("rate_scale",)])
    if 0 < np.abs(values).max() < _LEAST_IMPROVEMENT:
        cause = f"{name}: no improvement reaches {_LEAST_IMPROVEMENT:.2%} a year."
        raise Question(cause, "If fractions stand under %, give their column scale = 1 in a recipe.")
    if values.min() > 0 and levels.rises(values, ages, factor=5):
        raise Question(f"{name}: its values rise with age as mortality does, unlike improvements.")


def check_interest(rates: Floats, name: str, settings: Sequence[Setting] = ()) -> None:
    """Refuse rates of interest that are percentages taken for fractions."""
    bad = rates[~(np.abs(rates) <= LARGEST_INTEREST)]
    if bad.size or not rates.size:
        found = f"the rate {bad[0]:g} would be {bad[0]:.0%} a year" if bad.size else "there is no rate"
        raise Question(f"{name}: {found}.", "Rates are fractions, not percent: write 2% as 0.02.", settings)


def check_members(rows: pd.DataFrame, table: ListRows) -> None:
    """Name every member who cannot be one."""
    faults, pensions = table.faults, rows["pension"].to_numpy()
    faults.add(rows["sex"].isna(), "it has no sex.")
    faults.add(rows.filter(["age", "date_of_birth"]).isna().all(axis=1), "it has no age or date of birth.")
    faults.add(np.isnan(pensions), "it has no pension.")
    faults.add((pensions < 0) | np.isinf(pensions), "the pension is {}.", pensions)
    spouse_age = rows["spouse_age"].where(rows["spouse_share"] > 0)
    for name, ages in (("age", rows["age"]), ("start age", rows["start_age"]), ("spouse's age", spouse_age)):
        faults.add((ages < 0) | (ages > OLDEST), f"the {name} is {{}}, outside 0-{OLDEST}.", ages)
    fault = f"the indexation {{}} is beyond {LARGEST_INDEXATION:.0%} a year. Write 2% as 0.02 or as 2%."
    faults.add(rows["indexation"].abs() > LARGEST_INDEXATION, fault, table.text("indexation"))
    fault = "the spouse's share {} is outside 0-1. Write half as 0.5 or as 50%."
    faults.add(~rows["spouse_share"].between(0, 1), fault, table.text("spouse_share"))
    for role, (lowest, highest, cure) in ADJUSTMENTS.items():
        if role in rows:
            fault = f"the {role.replace('_', ' ')} {{}} is outside {lowest:g} to {highest:g}. {cure}"
            faults.add((rows[role] < lowest) | (rows[role] > highest), fault, rows[role])
    # Among a few round amounts, one may be the others' sum by chance.
    is_named = rows["id"].str.contains("(?i)total|sum|all\\b").to_numpy(bool)
    could_be = (len(rows) > 2) & is_named | (len(np.unique(pensions)) > 4)
    is_sum = np.isclose(2 * pensions, np.nansum(pensions), rtol=1e-5) & (pensions > 0) & could_be
    faults.add(is_sum, "its pension {} is the sum of all the others, so it seems to be a total.", pensions)
    _check_sexes(rows, table)
    faults.refuse()


def check_records(rows: pd.DataFrame, table: ListRows) -> None:
    """Name every spell that cannot be one."""
    faults = table.faults
    unit = "date" if "entry_date" in rows else "age"
    entry, leaving, born = rows[f"entry_{unit}"], rows[f"exit_{unit}"], rows.get("date_of_birth", 0.0)
    faults.add(rows["sex"].isna() & ("sex" in table.labels), "it has no sex.")
    faults.add((entry - born).isna(), "it lacks its entry or its date of birth.")
    # One who is still there has no exit yet, and with dates is observed to the end of the study.
    faults.add(leaving.isna() & ((rows["status"] == "dead") | (unit == "age")), "it has no exit.")
    faults.add(leaving < entry, "its exit is before its entry.")
    faults.add(entry < born, "its entry is before its birth.")
    oldest = np.fmax(entry, leaving) - born
    faults.add(oldest > OLDEST + 5, "it reaches the age {}.", oldest)
    if "pension" in rows:
        faults.add(rows["pension"] < 0, "its pension is negative.")
    _check_sexes(rows, table)
    faults.refuse()


def _check_sexes(rows: pd.DataFrame, table: ListRows) -> None:
    """Two codes in a column of sexes, such as H and M, do not mean one sex."""
    labels = [label for at in table.having("sex") for label in table.body[at].unique()]
    codes = {label.lower() for label in labels if len(label) == 1}
    if len(codes) == 2 and codes != {"f", "w"} and rows["sex"].nunique() == 1 and rows["sex"].notna().all():
        both = " and ".join(sorted(codes))
        cause = f"{table.grid.place}: the codes {both} would both be {rows['sex'].iloc[0]}."
        raise Question(cause, "Write female and male.", [("labels", "sex", label) for label in labels])
