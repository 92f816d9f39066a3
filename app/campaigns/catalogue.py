"""Catalogues of sources, in the dialects of CSV that spreadsheets save."""

import csv
import io
import math
import os
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from chirpband.campaigns.population import NAME
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError, suggest
from chirpband.framework.base.text import read_text

MAX_MEGABYTES = 100
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{ZERO WIDTH NO-BREAK SPACE}": "", "\N{ZERO WIDTH SPACE}": ""})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null")
_TELLING = re.compile(
    r"(chirp_mass|total_mass|mass_[12])(_source)?|mass_ratio|redshift|luminosity_distance|coalescence_time"
)

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""


def read_catalogue(path: str | os.PathLike[str], *, ignore: Collection[str] = ()) -> dict[str, Any]:
    """Read a CSV file with a header of names and one source a row, for `Population`.

    Parameters
    ----------
    path : path
        Cells are separated by commas, semicolons, tabs or bars. Titles above the header, empty rows and lines that
        start with # are skipped. An empty cell is read as NaN, so its source fails in its own row.
    ignore : sequence of str
        Columns to leave out.

    Returns
    -------
    dict of str to ndarray
        Numbers of shape (sources,), and a list of text for a column ``name``.
    """
    text = read_text(path, MAX_MEGABYTES, guess=False)
    try:
        delimiter, header, rows = _split(text)
        return _columns(delimiter, header, rows, [ignore] if isinstance(ignore, str) else ignore)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _key(cell: object) -> str:
    return "_".join(str(cell).translate(_TYPOGRAPHY).lower().split())


def _split(text: str) -> tuple[str, list[str], Rows]:
    """Find the header, which also shows the delimiter, and return the rows below it."""
    file = io.StringIO(text)
    for number, line in enumerate(file, 1):
        splits = ((mark, next(csv.reader([line.lstrip("# ")], delimiter=mark), [])) for mark in ",;\t|")
        delimiter, cells = max(splits, key=lambda split: len(split[1]))
        header = [_key(cell).strip('"') for cell in cells]
        if any(map(_TELLING.fullmatch, header)):
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)
            rows = ((number + reader.line_num, [cell.strip() for cell in row]) for row in reader)
            return delimiter, header, [(at, row) for at, row in rows if any(row) and not _is_comment(row)]
    raise InputError(
        "no header found: name the columns (such as mass_1_source, mass_2_source, redshift) in a row of their own, "
        "and separate them with commas, semicolons or tabs"
    )


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not any(map(_NUMBER.fullmatch, row[1:]))


def _columns(delimiter: str, header: list[str], rows: Rows, ignore: Collection[str]) -> dict[str, Any]:
    skipped = list(map(_key, ignore))
    for name in skipped:
        if name not in header:
            raise InputError(f"there is no column {name!r} to ignore: {suggest(name, header)}")
    kept = {name: place for place, name in enumerate(header) if name and name not in skipped}
    for name in kept:
        if header.count(name) > 1:
            raise InputError(f"the column {name} appears twice: drop one")
    _check_rows(header, rows)
    cells = {name: [(line, row[place]) for line, row in rows] for name, place in kept.items()}
    names = {NAME: _names(cells.pop(NAME))} if NAME in cells else {}
    _check_decimal_mark([cell for column in cells.values() for cell in column], delimiter)
    return names | {name: _numbers(name, column) for name, column in cells.items()}


def _check_rows(header: list[str], rows: Rows) -> None:
    if not rows:
        raise InputError("there are no sources below the header")
    first = next(place for place, name in enumerate(header) if name)
    width = max(place for place, name in enumerate(header) if name) + 1
    for line, row in rows:
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"line {line} has {len(row)} cells under a header of {width}: "
                "look for a stray or missing separator, a decimal comma, or a file that was cut short"
            )
        # An unnamed first column is the row index of pandas or R.
        if any(cell and not name for cell, name in zip(row[first:], header[first:], strict=False)):
            raise InputError(f"line {line} has a value in a column without a name: name it in the header")


def _names(cells: list[tuple[int, str]]) -> list[str]:
    for line, cell in cells:
        if "\N{REPLACEMENT CHARACTER}" in cell:
            raise InputError(f"line {line}: the name {cell!r:.40} is in an unknown code page: save the file as UTF-8")
        if _TOTAL.fullmatch(cell):
            raise InputError(f"line {line}: {cell!r} looks like a spreadsheet's summary: delete the row, or rename it")
    return [cell for _, cell in cells]


def _check_decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> None:
    """Refuse numbers in which a point or a comma might separate thousands."""
    numbers = [(line, cell) for line, cell in cells if _NUMBER.fullmatch(cell.translate(_TYPOGRAPHY))]
    points, commas = ([one for one in numbers if mark in one[1]] for mark in ".,")
    advice = "use one decimal mark, and no thousands separator"
    if points and commas:
        line, cell = min(points, commas, key=len)[0]
        raise InputError(f"line {line}: {cell!r} is among numbers with both points and commas: {advice}")
    doubtful = commas or (points if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        raise InputError(f"line {doubtful[0][0]}: the mark in {doubtful[0][1]!r} may separate thousands: {advice}")


def _numbers(name: str, cells: list[tuple[int, str]]) -> Floats:
    values = np.full(len(cells), math.nan)
    for index, (line, cell) in enumerate(cells):
        if _NUMBER.fullmatch(plain := cell.translate(_TYPOGRAPHY)):
            values[index] = float(plain.replace(",", "."))
        elif plain.lower() not in _MISSING:
            raise InputError(
                f"line {line}: {name} is {cell!r:.40}, not a plain number: "
                "remove any unit or thousands separator, or ignore the column"
            )
    return values
