"""`bayesmort data`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from bayesmort import progress
from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.options import Json, OutFile, writable_file
from bayesmort.cli.output import print_json, say
from bayesmort.errors import BayesmortError, IncompleteDataError, notify

if TYPE_CHECKING:
    import pandas as pd

    from bayesmort.data import MortalityData
    from bayesmort.readers import Reading

_PICTURES = (".png", ".svg", ".pdf")
Kind = Annotated[
    Literal[
        "mortality",
        "base-table",
        "scale",
        "members",
        "records",
        "groups",
        "scenario",
        "yield-curve",
        "standard",
    ]
    | None,
    Option(help="What the table is. [default: the recipe's, or mortality]"),
]
Plot = Annotated[
    Path | None,
    Option(metavar="FILE", callback=writable_file, help="Draw the rates, as a .png, .svg or .pdf file."),
]
WriteRecipe = Annotated[
    Path | None,
    Option(
        metavar="R.toml",
        callback=writable_file,
        help="Write how it was read, or the best guess if it is refused.",
    ),
]
Show = Annotated[
    Path | None,
    Option(
        metavar="PAGE.html", callback=writable_file, help="Write a page with what each row and column became."
    ),
]


def command(
    source: DataOptions,
    kind: Kind = None,
    out: OutFile = None,
    plot: Plot = None,
    write_recipe: WriteRecipe = None,
    show: Show = None,
    json: Json = False,
) -> None:
    """Read, check and summarise a table; with --out, write it as one long CSV table."""
    for flag, path in (("--out", out), ("--write-recipe", write_recipe), ("--show", show)):
        source.refuse_overwriting(path, flag)
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise BayesmortError(f"--plot {plot}: end the name with {', '.join(_PICTURES)}.")
    with progress.stage("Reading the data"):
        from bayesmort.data.breaks import find_breaks
        from bayesmort.data.mortality import announced
        from bayesmort.readers import examine

        reading = examine(source.data, kind, **source.arguments())
    if plot is not None and reading.kind != "mortality":
        raise BayesmortError("--plot draws mortality data. For other kinds, give --show.")
    _write_reading(reading, write_recipe, show)
    if reading.data:
        announced(reading.data)
        for one in find_breaks(reading.data):
            notify(str(one))
    elif isinstance(reading.error, IncompleteDataError | None):
        for notice in reading.notices:
            notify(notice)
    else:
        raise reading.error
    rows = _summarise(reading, json)
    if out is not None:
        _write(reading.data.to_frame() if reading.data else rows, out)
    if plot is not None and reading.data:
        _draw(reading.data, plot)
    if reading.error:
        raise reading.error


def _write_reading(reading: "Reading", recipe: Path | None, page: Path | None) -> None:
    """A file that could not even be opened has neither a recipe nor a page."""
    if recipe is not None and reading.drafts:
        reading.recipe.save(recipe)
        say(f"Wrote {recipe}" + (f". Mend it, and give --recipe {recipe}" if reading.error else ""))
        if reading.error:
            reading.error.recipe_command = None
    if page is not None and reading.drafts:
        from bayesmort.report.reading import write_reading

        write_reading(reading, page)
        say(f"Wrote {page}")


def _summarise(reading: "Reading", json: bool) -> "pd.DataFrame | None":
    """Print what was read. Half of a pair cannot be modelled, but it can be looked at and converted."""
    from bayesmort.data.summary import describe_columns, summarise, summarise_part, widen_part

    data, rows = reading.data, reading.rows
    facts: dict[str, object] = {"source": reading.source, "kind": reading.kind}
    if data:
        line, table = data.describe(), summarise(data)
        facts |= {
            "has_counts": data.has_counts,
            "exposure_type": data.exposure_type if data.has_counts else None,
            "ages": data.ages,
            "open_age": data.open_age,
            "years": [data.time.first, data.time.last_year],
            "year_step": data.time.step,
        }
    elif isinstance(reading.error, IncompleteDataError):
        line, table = "only part of a data set", summarise_part(reading.error.cells)
        facts["error"], rows = str(reading.error), widen_part(reading.error.cells)
    else:
        assert rows is not None
        line, table = f"{reading.kind}, {len(rows):,} rows", rows
    if json:
        records = table.astype(object).where(table.notna(), None).to_dict("records")
        facts["populations" if reading.kind == "mortality" else "rows"] = records
        columns = [use._asdict() for use in reading.columns]
        print_json(facts | {"columns": columns, "notices": data.notices if data else reading.notices})
    elif reading.kind == "mortality":
        print(f"{reading.source}: {line}\n\n{table.to_string(index=False, float_format='{:,.0f}'.format)}")
    else:
        print(f"{reading.source}: {line}\n\n{table.to_string(index=False, max_rows=20, na_rep='')}")
    if not json:
        print(f"\n{describe_columns(reading.columns)}")
    return rows


def _write(frame: "pd.DataFrame", out: Path) -> None:
    from bayesmort.report.tables import write_csv

    write_csv(frame, out)
    say(f"Wrote {out}")


def _draw(data: "MortalityData", path: Path) -> None:
    import matplotlib.pyplot as plt

    from bayesmort.files import atomic_path
    from bayesmort.report.plots.observed import observed_rates

    figure = observed_rates(data)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)
    plt.close(figure)
    say(f"Wrote {path}")
