"""The summary that an object shows in a notebook."""

from collections.abc import Iterable
from html import escape

import pandas as pd

MOST_ROWS = 12


def summary_html(text: str, table: pd.DataFrame, notices: Iterable[str] = ()) -> str:
    """Some lines, of which the first is the title, then a table and any notices. All text stays text."""
    title, *lines = map(escape, text.splitlines())
    parts = [
        f"<p><strong>{title}</strong>{''.join(f'<br>{line}' for line in lines)}</p>",
        table.to_html(index=False, max_rows=MOST_ROWS, float_format="{:,.2f}".format, na_rep=""),
        *(f"<p><em>{escape(notice)}</em></p>" for notice in notices),
    ]
    return "\n".join(parts)
