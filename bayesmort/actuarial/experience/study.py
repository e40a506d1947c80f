"""An experience study, from records to the fitted basis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayesmort.actuarial.basis.assumptions import Assumptions
from bayesmort.actuarial.basis.base_tables import BaseTable
from bayesmort.actuarial.basis.scales import ImprovementScale
from bayesmort.actuarial.experience import duplicates, scrutiny
from bayesmort.actuarial.experience.expected import COLUMNS, actual_against_expected, standard_rates
from bayesmort.actuarial.experience.exposure import SUMS, count_cells
from bayesmort.actuarial.experience.factors import LevelGroups, group_by_levels, level_column
from bayesmort.actuarial.experience.fitting import cell_data, compare_factors, model_for
from bayesmort.actuarial.experience.months import announce_late_reporting, deaths_by_month
from bayesmort.actuarial.experience.records import Records, read_records
from bayesmort.actuarial.experience.window import Day, Window, day_of
from bayesmort.data.grid import Floats
from bayesmort.data.selection import listing
from bayesmort.errors import DataError, ModelError, notify, without_notices
from bayesmort.models import Model
from bayesmort.readers.opening import Source
from bayesmort.results import Fit, fit
from bayesmort.results.effects import describe_law
from bayesmort.surfaces.summaries import require_level

KEYS = ["region", "sex", "age", "year"]
FEWEST_DEATHS = 10  # of each sex, for a graduation that nobody asked for


@dataclass(frozen=True, eq=False)
class Experience:
    """What `experience` gives.

    Attributes
    ----------
    cells : DataFrame
        region, sex, age, year, deaths and the central exposure; then each `FACTOR_level`, the
        `initial_exposure`, and the sums by amounts. The region names the combination of levels.
    actual_expected : DataFrame
        weight (lives or amounts), factor, level, actual, expected, ratio, lower and upper.
    standard : str
        What the expected deaths rest on.
    has_standard : bool
        False if that is only the scheme's own graduation.
    months : DataFrame
        month, deaths and exposure. It is empty for records with no dates.
    bad_rows : DataFrame
        The id and fault of each row that was left out, by its number in the file.
    records : Records
    lives : int
        The number of lives in the study's period, which is `period`, in words.
    level : float
        The intervals' probability, in percent.
    fit : Fit or None
        The scheme's own basis, which `bayesmort.value` and `projected_tables` take.
    comparison : DataFrame
        Sets of factors, ranked as `bayesmort.compare` does. It is empty unless it was asked for.
    """

    cells: pd.DataFrame
    actual_expected: pd.DataFrame
    standard: str
    has_standard: bool
    months: pd.DataFrame
    bad_rows: pd.DataFrame
    records: Records
    lives: int
    period: str
    level: float
    fit: Fit | None = None
    comparison: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary(self) -> dict[str, object]:
        """The totals, the ratios and the fitted basis, as `experience --json` prints them."""
        found: dict[str, object] = {
            "lives": self.lives,
            "deaths": int(self.cells["deaths"].sum()),
            "exposure": float(self.cells["exposure"].sum()),
            "bad_rows": len(self.bad_rows),
            "standard": self.standard,
            "actual_expected": self.actual_expected.query("factor == 'all'").to_dict("records"),
        }
        if self.fit:
            found["fit"] = self.fit.summary()
            found["factors"] = self.fit.factor_effects(self.level).to_dict("records")
        return found

    def __repr__(self) -> str:
        deaths, exposure = self.cells["deaths"].sum(), self.cells["exposure"].sum()
        lines = [
            f"{self.lives:,} lives, {self.period}: {deaths:,} deaths in {exposure:,.1f} years of exposure"
        ]
        lines += [
            f"Actual / expected by {row.weight}: {row.ratio:.1%} ({row.lower:.1%} to {row.upper:.1%}) of "
            f"{self.standard}"
            for row in self.actual_expected.query("factor == 'all'").itertuples()
            if self.has_standard
        ]
        if self.fit and self.fit.has_law:
            lines.append(describe_law(self.fit, self.level))
        return "\n".join(lines)


def experience(
    records: Records | Source,
    *,
    first: Day | None = None,
    last: Day | None = None,
    extract: Day | None = None,
    factors: Sequence[str] = (),
    bands: Mapping[str, Sequence[float]] | None = None,
    drop_bad_rows: bool = False,
    merge_duplicates: bool = False,
    reference: Fit | None = None,
    base: Sequence[BaseTable] = (),
    scale: Sequence[ImprovementScale] = (),
    model: str | None = None,
    shock_years: Sequence[int] | None = None,
    compare: bool = False,
    level: float = 90,
    method: str = "nuts",
    draws: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Experience:
    """Count a scheme's exposure and deaths, set them against those expected, and fit its own basis.

    Parameters
    ----------
    records : Records, path or DataFrame
        See `read_records`.
    first, last : date, str or int, optional
        The study's first and last day, or year.
    extract : date or str, optional
        The day on which the records were extracted. A later death is a bad row.
    factors : sequence of str
        The headings of rating factors, unless the records are read already.
    bands : mapping, optional
        For a factor of numbers, where each band after the first starts.
    drop_bad_rows : bool
        Leaves out the bad rows, which are otherwise refused. Either way they are named.
    merge_duplicates : bool
        Takes a life's overlapping spells, and likely duplicates, as one life with the pensions added.
    reference : Fit, optional
        A larger population's fit. It gives the expected deaths, and the scheme is fitted relative to it.
    base, scale : sequence of BaseTable, and of ImprovementScale
        A published basis for the expected deaths, as in `bayesmort.value`.
    model : {"gompertz", "makeham", "spline"}, optional
        A graduation, in place of a fit relative to a reference.
    shock_years : sequence of int, optional
        Years that stay out of a relative fit's level.
    compare : bool
        Also fits fewer factors, and ranks the sets by LOO.
    level : float
        The intervals' probability, in percent.
    method, draws, seed, progress
        As in `bayesmort.fit`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> study = bm.experience("sample", first=2008, last=2012)
    >>> list(study.cells.columns[:6])
    ['region', 'sex', 'age', 'year', 'deaths', 'exposure']
    """
    require_level(level)
    if not isinstance(records, Records):
        records = read_records(records, factors=factors)
    elif factors:
        raise DataError("These records are read already: give the factors to `read_records`.")
    window, name = Window.of(first, last, extract), model or ("relative" if reference else None)
    _require_sense(records, window, name, reference, bool(base), bool(scale), bool(shock_years), compare)
    spells, bad_rows, lives = _sound_spells(records, window, drop_bad_rows, merge_duplicates)
    years = (spells["exit"] - spells["entry"]).to_numpy()
    grouping = group_by_levels(records.factors.loc[spells.index], years, bands or {})
    cells = _cells(spells, grouping, records, window)
    months = (
        deaths_by_month(spells)
        if records.has_years
        else pd.DataFrame(columns=["month", "deaths", "exposure"])
    )
    announce_late_reporting(months)

    rates, standard = None, ""
    if reference or base:
        rates = standard_rates(cells, reference, Assumptions(base, scale))
        standard = listing(table.name for table in base) or "the reference"
    own, comparison = None, pd.DataFrame()
    if name:
        larger = reference if name == "relative" else None
        data = cell_data(cells, list(grouping.levels.index), records.source, larger)

        def fitted(chosen: Model) -> Fit:
            return fit(
                chosen, data, reference=larger, method=method, draws=draws, seed=seed, progress=progress
            )

        own = fitted(model_for(name, grouping.terms, shock_years))
        comparison = compare_factors(own, fitted) if compare else comparison
    if rates is None:
        rates, standard = _own_rates(cells, own, records.source)
    ratios = pd.DataFrame(columns=COLUMNS)
    if rates is not None:
        ratios = actual_against_expected(cells, rates, list(grouping.levels), "pension" in spells, level)
    period = _period(spells, records, window)
    return Experience(
        cells,
        ratios,
        standard,
        bool(reference or base),
        months,
        bad_rows,
        records,
        lives,
        period,
        level,
        own,
        comparison,
    )


def _require_sense(
    records: Records,
    window: Window,
    model: str | None,
    reference: Fit | None,
    has_base: bool,
    has_scale: bool,
    has_shocks: bool,
    compare: bool,
) -> None:
    if model == "relative" and reference is None:
        raise ModelError("The model relative needs a --reference.")
    if has_scale and not has_base:
        raise ModelError("A scale improves a base table: give --base-table too.")
    if has_shocks and model != "relative":
        raise ModelError("Shock years are for a fit relative to a reference. Otherwise use --from and --to.")
    if compare and (model is None or records.factors.columns.empty):
        raise ModelError("Comparing factors needs a --factor, and a --reference or a --model.")
    if (reference or has_scale) and not (records.has_years or window.is_dated):
        raise DataError(
            f"{records.source} has ages and no dates: say when the study was, with --from and --to."
        )
    if taken := {"all", "sex", "age", "year"} & set(records.factors):
        raise DataError(f"Every study is split by {listing(taken)} already: leave out or rename that factor.")


def _sound_spells(
    records: Records, window: Window, drop_bad_rows: bool, merge_duplicates: bool
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The spells within the window, the rows that were left out, and the number of lives."""
    lives = scrutiny.life_numbers(records.spells)
    bad_rows = scrutiny.bad_rows(records, window, lives, allow_overlaps=merge_duplicates)
    scrutiny.refuse_or_announce(bad_rows, records.source, drop_bad_rows)
    spells = records.spells.drop(bad_rows.index, errors="ignore")
    lives = lives.loc[spells.index]
    if merge_duplicates:
        lives = duplicates.likely_duplicates(spells, lives)
    else:
        duplicates.announce_duplicates(spells, lives)
    spells = window.applied_to(spells, records)
    scrutiny.announce_doubts(spells, records)
    lives = lives.loc[spells.index]
    return duplicates.merged(spells, lives) if merge_duplicates else spells, bad_rows, lives.nunique()


def _cells(spells: pd.DataFrame, grouping: LevelGroups, records: Records, window: Window) -> pd.DataFrame:
    sexes = spells["sex"].cat
    count = len(sexes.categories)
    cells = count_cells(spells, grouping.rows * count + sexes.codes.to_numpy(), records.has_days)
    if not records.has_years:
        cells["year"] = window.middle_year
    cells = cells.groupby(["group", "year", "age"], as_index=False).sum()
    levels = grouping.levels.iloc[cells["group"] // count]
    cells["region"], cells["sex"] = levels.index, sexes.categories[cells["group"] % count]
    for name, own in levels.items():
        cells[level_column(str(name))] = pd.Categorical(own, grouping.levels[name].unique())
    return cells[[*KEYS, *SUMS[:2], *map(level_column, grouping.levels), *SUMS[2:]]]


def _own_rates(cells: pd.DataFrame, graduation: Fit | None, source: str) -> tuple[Floats | None, str]:
    """With no other standard, the rates of the scheme's own graduation. They show what it leaves out."""
    if graduation is None:
        if cells.groupby("sex")["deaths"].sum().min() < FEWEST_DEATHS:
            notify("There are no expected deaths: give a --reference or a --base-table.")
            return None, ""
        cells = cells.assign(region="all")
        with without_notices():
            graduation = fit(
                "gompertz", cell_data(cells, ["all"], source, None), method="point", progress=False
            )
    rates = graduation.fitted_rates().to_series()
    at = pd.MultiIndex.from_arrays([cells["region"] + " " + cells["sex"], cells["age"], cells["year"]])
    return rates.reindex(at).to_numpy(), f"the scheme's own {graduation.model.name} graduation"


def _period(spells: pd.DataFrame, records: Records, window: Window) -> str:
    if not records.has_years:
        return f"{window.first} to {day_of(window.end - 1e-3)}" if window.is_dated else "with no dates"
    return f"{day_of(spells['entry'].min())} to {day_of(min(spells['exit'].max(), window.end - 1e-3))}"
