"""The table that every reader of text works from."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.text.cells import is_number, is_word, plain, value_of
from chirpband.framework.base.text.decoding import Path

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]
"""A line's number and its cells."""


class Table(NamedTuple):
    """A file's cells by column, each column's name ("" if it has none), and each row's line number."""

    path: Path
    delimiter: str
    names: list[str]
    columns: list[list[str]]
    lines: list[int]

    @classmethod
    def of_rows(cls, path: Path, delimiter: str, names: list[str], rows: Sequence[Row]) -> "Table":
        """Refuse rows that do not fit under `names`, and drop columns with neither name nor content."""
        used = [place for place, name in enumerate(names) if name or any(any(r[place : place + 1]) for _, r in rows)]
        width = max(used, default=-1) + 1
        for line, cells in rows:
            if len(cells) < width or any(cells[width:]):
                raise InputError(
                    f"{path}: line {line} has {len(cells)} cells in a table of {width} columns: "
                    "look for a stray or missing separator, a decimal comma, or a file that was truncated"
                )
        columns = [[cells[place] for _, cells in rows] for place in used]
        return cls(path, delimiter, [names[place] for place in used], columns, [line for line, _ in rows])

    def fault(self, row: int | np.integer, cause: str) -> InputError:
        """Return an error that names the file and a row's line."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def values(self, column: int) -> Floats:
        """Return a column without checking it, shape (rows,). Whatever is not a number is NaN."""
        return np.fromiter(map(value_of, self.columns[column]), float)

    def numbers(self, columns: Sequence[int], advice: str = "") -> list[Floats]:
        """Return columns of shape (rows,), refusing words and doubtful numbers. A missing value is NaN."""
        self._check_decimal_mark(columns)
        found = [self.values(column) for column in columns]
        for column, values in zip(columns, found, strict=True):
            for row in np.flatnonzero(np.isnan(values)):
                if is_word(cell := self.columns[column][row]):
                    cause = f"{self.names[column] or f'column {column + 1}'} is {cell!r:.40}, not a plain number"
                    raise self.fault(row, f"{cause}: remove any unit or thousands separator{advice}")
        return found

    def _check_decimal_mark(self, columns: Sequence[int]) -> None:
        """Refuse numbers in which a point or a comma might separate thousands."""
        commas = self._numbers_with(",", columns)
        points = self._numbers_with(".", columns) if commas or self.delimiter == ";" else []
        advice = "use one decimal mark, and no thousands separator"
        if points and commas:
            row, cell = min(commas if len(commas) <= len(points) else points)
            raise self.fault(row, f"{cell!r} is among numbers with both points and commas: {advice}")
        if (doubtful := commas or points) and all(_GROUPED.fullmatch(plain(cell)) for _, cell in doubtful):
            row, cell = min(doubtful)
            raise self.fault(row, f"the mark in {cell!r} may separate thousands: {advice}")

    def _numbers_with(self, mark: str, columns: Sequence[int]) -> list[tuple[int, str]]:
        cells = (one for column in columns for one in enumerate(self.columns[column]))
        return [(row, cell) for row, cell in cells if mark in cell and is_number(cell)]
