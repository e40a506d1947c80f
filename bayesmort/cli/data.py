"""`bayesmort data`."""

from bayesmort.cli.data_options import DataOptions
from bayesmort.cli.options import Json, OutFile
from bayesmort.cli.output import print_json, say


def command(source: DataOptions, out: OutFile = None, json: Json = False) -> None:
    """Read, check and summarise data; with --out, write it as one long CSV table."""
    source.refuse_overwriting(out)
    data = source.read()

    from bayesmort.data.summary import summarise
    from bayesmort.report.tables import write_csv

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
                "notices": data.notices,
            }
        )
    else:
        print(f"{data.source}: {data.describe()}\n")
        print(table.to_string(index=False, float_format="{:,.0f}".format))
    if out is not None:
        write_csv(data.to_frame(), out)
        say(f"Wrote {out}")
