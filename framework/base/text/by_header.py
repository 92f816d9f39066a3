"""Find a table by the names in its header. Its rows may hold words."""

import csv
import re
import warnings
from collections.abc import Iterator

from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.base.text.cells import COMMENT, is_blank, is_number, plain, split
from chirpband.framework.base.text.decoding import Path
from chirpband.framework.base.text.table import Row, Table

Header = tuple[int, str, list[str]]
"""A line's number, its delimiter and its names."""


def table_with_header(text: str, path: Path, telling: re.Pattern[str]) -> Table | None:
    """Return the rows below the line that best names the `telling` columns, or None if no line names one."""
    lines = text.split("\n")
    if not (header := _header(lines, ",;\t|", telling) or _header(lines, " ", telling)):
        return None
    number, delimiter, names = header
    rows, doubtful = _rows(enumerate(lines[number:], number + 1), delimiter, len(names), path)
    if doubtful:
        fate = "skipped as a comment" if rows else "kept, as every row does"
        message = (
            f"{path}, line {doubtful[0][0]} starts with {doubtful[0][1][0]!r:.40} and is {fate}: "
            "put a name like that in quotes, or a space after a comment's mark"
        )
        warnings.warn(message, ChirpbandWarning, stacklevel=3)
    return Table.of_rows(path, delimiter, names, rows or doubtful)


def column_name(cell: object) -> str:
    """Return a header's cell in lower case, with underscores for spaces."""
    return "_".join(plain(str(cell)).lower().split()).strip('"')


def _header(lines: list[str], delimiters: str, telling: re.Pattern[str]) -> Header | None:
    """Choose among the lines above the first row, since a title or a comment may name a column too."""
    candidates: list[tuple[int, bool, Header]] = []
    for number, line in enumerate(lines, 1):
        commented = bool(COMMENT.match(plain(line).lstrip(' "')))
        splits = ((mark, split(plain(line).lstrip("#% "), mark)) for mark in delimiters)
        delimiter, cells = max(splits, key=lambda one: len(one[1]))
        names = list(map(column_name, cells))
        if count := sum(bool(telling.fullmatch(name)) for name in names):
            candidates.append((count, not commented, (number, delimiter, names)))
        elif candidates and not commented and any(map(is_number, cells)):
            break
    return max(candidates)[2] if candidates else None


def _rows(lines: Iterator[tuple[int, str]], delimiter: str, width: int, path: Path) -> tuple[list[Row], list[Row]]:
    """Return the rows, and the comments such as "#1,2.5" that could be rows with such a label."""
    rows, doubtful = [], []
    for number, line in lines:
        if COMMENT.match(start := plain(line).lstrip()):
            cells = split(line, delimiter)
            if start[1:2].strip() and len(cells) >= width and any(map(is_number, cells[1:])):
                doubtful.append((number, cells))
        elif not is_blank(line):
            try:
                cells = split(line, delimiter, (following for _, following in lines))
            except csv.Error as error:
                raise InputError(f"{path}, line {number}: {error}: look for a stray quotation mark") from None
            # A spreadsheet puts quotes around a comment that holds its delimiter.
            if not COMMENT.match(cells[0]) or any(map(is_number, cells[1:])):
                rows.append((number, cells))
    return rows, doubtful
