"""`bayesmort data`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.options import Json, OutFile, writable_file
from bayesmort.cli.output import print_json, say
from bayesmort.errors import BayesmortError, notify

if TYPE_CHECKING:
    import pandas as pd

    from bayesmort.data import MortalityData
    from bayesmort.data.readers.advice import IncompleteDataError
    from bayesmort.data.readers.uses import ColumnUse

_PICTURES = (".png", ".svg", ".pdf")
Plot = Annotated[
    Path | None,
    Option(metavar="FILE", callback=writable_file, help="Draw the rates, as a .png, .svg or .pdf file."),
]


def command(source: DataOptions, out: OutFile = None, plot: Plot = None, json: Json = False) -> None:
    """Read, check and summarise data; with --out, write it as one long CSV table."""
    source.refuse_overwriting(out)
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise BayesmortError(f"--plot {plot}: end the name with {', '.join(_PICTURES)}.")

    from bayesmort.data.readers.advice import IncompleteDataError
    from bayesmort.data.summary import summarise

    try:
        data = source.read()
    except IncompleteDataError as error:
        _show_part(error, out, json)
        raise
    table = summarise(data)
    if json:
        print_json(
            {
                "source": data.source,
                "has_counts": data.has_counts,
                "exposure_type": data.exposure_type if data.has_counts else None,
                "ages": data.ages,
                "open_age": data.open_age,
                "years": [data.time.first, data.time.last_year],
                "year_step": data.time.step,
                "populations": table.to_dict("records"),
                "columns": [use._asdict() for use in data.columns],
                "notices": data.notices,
            }
        )
    else:
        print(f"{data.source}: {data.describe()}\n")
        _print(table, data.columns)
    if out is not None:
        _write(data.to_frame(), out)
    if plot is not None:
        _draw(data, plot)


def _show_part(error: "IncompleteDataError", out: Path | None, json: bool) -> None:
    """Half of a pair cannot be modelled, but it can be looked at and converted."""
    from bayesmort.data.summary import summarise_part, widen_part

    for notice in error.notices:
        notify(notice)
    table = summarise_part(error.cells)
    if json:
        uses = [use._asdict() for use in error.columns]
        print_json({"error": str(error), "populations": table.to_dict("records"), "columns": uses})
    else:
        _print(table, error.columns)
    if out is not None:
        _write(widen_part(error.cells), out)


def _print(table: "pd.DataFrame", columns: Sequence["ColumnUse"]) -> None:
    from bayesmort.data.summary import describe_columns

    print(table.to_string(index=False, float_format="{:,.0f}".format))
    print(f"\n{describe_columns(columns)}")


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
