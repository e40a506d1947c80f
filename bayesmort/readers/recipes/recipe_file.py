"""A recipe for all the tables of one reading, and its TOML file."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real

from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.files import Toml, atomic_path, read_toml
from bayesmort.readers.recipes.recipe import KINDS, Column, TableRecipe, merged
from bayesmort.readers.spelling.vocabulary import WORDS

VERSION = 1
OPEN = "?"


@dataclass(frozen=True)
class Recipe:
    """How to read the tables of one or more files. `str` gives it as TOML.

    Attributes
    ----------
    kind : str or None
        What the tables are, such as "mortality" or "members".
    tables : tuple of TableRecipe
        The settings of each.
    note : str
        A comment for the top of the file, such as why the tables were refused.
    """

    kind: str | None = None
    tables: tuple[TableRecipe, ...] = ()
    note: str = field(default="", compare=False)

    @classmethod
    def load(cls, source: "RecipeSource") -> "Recipe":
        """From a TOML file, or from the same settings as a mapping."""
        if isinstance(source, Recipe):
            return source
        name = "The recipe" if isinstance(source, Mapping) else os.fspath(source)
        settings = dict(source) if isinstance(source, Mapping) else read_toml(source, DataError)
        version, kind = settings.pop("version", VERSION), settings.pop("kind", None)
        if version != VERSION:
            raise DataError(f"{name} has version {version!r}, not {VERSION}: upgrade bayesmort.")
        if kind is not None and not (isinstance(kind, str) and kind in KINDS):
            raise DataError(f"{name}: the kind {kind!r} is none of {listing(KINDS)}.")
        if unanswered := listing(_open_lines(settings, "")):
            raise DataError(f'{name} still has "{OPEN}" for {unanswered}. Fill in each, or delete its line.')
        tables = settings.pop("table", [{}])
        if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
            raise DataError(f"{name}: start each table with the line [[table]].")
        return cls(kind, tuple(_validated(name, merged(settings, table)) for table in tables))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the TOML file."""
        with atomic_path(path) as scratch:
            scratch.write_text(str(self), encoding="utf-8", errors="replace")

    def __str__(self) -> str:
        tables = [_with_questions(table) for table in self.tables] or [{}]
        # What all the tables share is said once, at the top.
        shared = {key: value for key, value in tables[0].items() if all(t.get(key) == value for t in tables)}
        top = {"version": VERSION, "kind": self.kind} if self.kind else {"version": VERSION}
        lines = [*_comment(self.note), *_lines(top | shared, "")]
        if len(tables) > 1:
            for table in tables:
                own = {key: value for key, value in table.items() if key not in shared}
                lines += ["", "[[table]]", *_lines(own, "table.")]
        return "\n".join(lines) + "\n"


RecipeSource = Recipe | str | os.PathLike[str] | Mapping[str, object]


@dataclass(frozen=True)
class _Open:
    """A line to fill in."""

    comment: str = field(compare=False)


def in_full(settings: Toml) -> Toml:
    """A table's settings without their shorthand: a role for a column, and one value for a list."""

    def as_list(value: object) -> object:
        return tuple(value) if isinstance(value, list | tuple) else (value,)

    listed = {"header", "remove", "prefer", "sheets"} & set(settings)
    found = settings | {key: as_list(settings[key]) for key in listed}
    if isinstance(where := settings.get("where"), Mapping):
        found["where"] = {name: as_list(value) for name, value in where.items()}
    if isinstance(columns := settings.get("columns"), Mapping):
        roles = {name: {"role": own} for name, own in columns.items() if isinstance(own, str)}
        found["columns"] = {**columns, **roles}
    return found


def _validated(name: str, settings: Toml) -> TableRecipe:
    from pydantic import TypeAdapter, ValidationError  # a slow import, which only users' recipes need

    try:
        return TypeAdapter(TableRecipe).validate_python(in_full(settings))
    except ValidationError as error:
        faults = [f"{'.'.join(map(str, own['loc']))}: {own['msg']}".lstrip(": ") for own in error.errors()]
        message = "; ".join(faults).replace("Unexpected keyword argument", "there is no such setting")
        raise DataError(f"{name}: {message.replace('Value error, ', '').rstrip('.')}.") from None


def _open_lines(value: object, path: str) -> Iterator[str]:
    if value == OPEN:
        yield path.lstrip(".")
    elif isinstance(value, Mapping | list):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            yield from _open_lines(inner, f"{path}.{key}")


def _with_questions(table: TableRecipe) -> Toml:
    settings: Toml = {name: value for name, value in table.stated().items() if name != "questions"}
    for path, cause in table.questions.items():
        if path[:-1] in table.questions:  # a column's scale waits for its role
            continue
        inner = settings
        for key in path[:-1]:
            old = inner.get(key, {})
            inner[key] = old.stated() if isinstance(old, Column) else dict(old)
            inner = inner[key]
        hint = WORDS["hints"].get(path[-1] if path[-1] in ("scale", "shift") else path[0], "")
        inner[path[-1]] = _Open(f"{cause} {hint}")
    return settings


def _lines(settings: Toml, prefix: str) -> list[str]:
    """TOML, written here because each open line needs its comment and each column a line of its own."""
    lines, sections, said = [], [], ""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            inner = _lines(dict(value), f"{prefix}{_key(key)}.")
            sections += inner if inner[:1] == [""] else ["", f"[{prefix}{_key(key)}]", *inner]
            continue
        if isinstance(value, _Open) and value.comment != said:
            said = value.comment
            lines += _comment(said)
        lines.append(f"{_key(key)} = {_value(value)}")
    return lines + sections


def _comment(text: str) -> list[str]:
    printable = ["".join(filter(str.isprintable, line)) for line in text.splitlines()]
    return [f"# {line}" for paragraph in printable for line in textwrap.wrap(paragraph, 108)]


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_]+", str(key)) else _value(str(key))


def _value(value: object) -> str:
    if isinstance(value, Column):
        pairs = [f"{key} = {_value(own)}" for key, own in value.stated().items()]
        return f"{{ {', '.join(pairs)} }}" if len(pairs) > 1 else _value(value.role)
    if isinstance(value, tuple):
        return _value(value[0]) if len(value) == 1 else f"[{', '.join(map(_value, value))}]"
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):.15g}"
    text = json.dumps(OPEN if isinstance(value, _Open) else value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")  # the one character that JSON allows bare and TOML does not
