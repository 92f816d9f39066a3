"""A campaign's folder: the table, which grows as the run goes, and the record of what it is a table of."""

import contextlib
import csv
import io
import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from chirpband.campaigns.injections import RESULTS
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.storage import escape_formula, write_atomically

TABLE, RECORD = "table.csv", "campaign.json"
FORMAT, VERSION = "chirpband campaign", 1
_AFRESH = "choose another folder, or overwrite this one"


def line_of(cells: Iterable[Any]) -> bytes:
    """Return one row, on one line and without rounding."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(_cell, cells))
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float | np.number | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    return escape_formula(" ".join(str(value).split()))


class TableWriter(contextlib.ExitStack):
    """The table of `count` sources, open for adding rows. It resumes one that has the same `record`."""

    def __init__(self, folder: Path, header: Sequence[str], count: int, record: Mapping[str, Any], overwrite: bool):
        super().__init__()
        self.path, self._header, self._width = folder / TABLE, line_of(header), len(header)
        self._offsets = np.zeros(count, dtype=np.int64)
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as opened:
            _lock(opened.enter_context((folder / ".campaign.lock").open("ab")), folder)
            if overwrite or not self.path.exists():
                self._start(folder, record, overwrite)
            _check_record(folder, record)
            self._file = opened.enter_context(self.path.open("r+b"))
            self._scan()
            self.push(opened.pop_all())

    @property
    def missing(self) -> Any:
        """The numbers of the sources that have no row yet."""
        return np.flatnonzero(self._offsets == 0)

    def add(self, number: int, cells: Iterable[Any]) -> None:
        """Append a source's row, and hand it to the operating system at once."""
        offset = self._file.tell()
        self._file.write(line_of(cells))
        self._file.flush()
        self._offsets[number] = offset

    def finish(self) -> None:
        """Put the rows in the order of the sources, atomically. No more can be added."""
        if np.all(np.diff(self._offsets) > 0):
            return
        partial = self.path.with_name(f".{TABLE}.partial")
        with partial.open("wb") as ordered:
            ordered.write(self._header)
            for offset in self._offsets:
                self._file.seek(int(offset))
                ordered.write(self._file.readline())
            ordered.flush()
            os.fsync(ordered.fileno())
        self._file.close()
        partial.replace(self.path)

    def _start(self, folder: Path, record: Mapping[str, Any], overwrite: bool) -> None:
        # The old table goes first, so that a kill cannot leave it under the new record.
        self.path.unlink(missing_ok=True)
        if overwrite and (folder / RECORD).exists():
            for old in (folder / RESULTS).glob("*.h5"):
                if old.stem.isdecimal():
                    old.unlink()
        if overwrite or not (folder / RECORD).exists():
            content = json.dumps({"format": FORMAT, "version": VERSION, **record}, indent=1)
            write_atomically(folder / RECORD, content.encode(), overwrite=True)
        _check_record(folder, record)
        write_atomically(self.path, self._header, overwrite=True)

    def _scan(self) -> None:
        """Note where each row is, and drop a last one that a kill cut short."""
        if self._file.readline() != self._header:
            raise InputError(f"{self.path} has another header, or was saved by another program: {_AFRESH}")
        offset = len(self._header)
        for place, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):
                self._file.truncate(offset)
                break
            cells = _cells(line)
            number = int(cells[0]) if len(cells) == self._width and cells[0].isdecimal() else -1
            if not 0 <= number < len(self._offsets) or self._offsets[number]:
                raise InputError(f"{self.path}, line {place} is damaged or repeated: delete it, and run again")
            self._offsets[number], offset = offset, offset + len(line)
        self._file.seek(offset)


def _cells(line: bytes) -> list[str]:
    try:
        return next(csv.reader([line.decode()]))
    except (csv.Error, UnicodeDecodeError):
        return []


def rows_of(path: Path) -> Iterator[dict[str, str]]:
    """Yield a table's rows as text."""
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)


def _lock(file: BinaryIO, folder: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another campaign is running in {folder}: wait for it, or choose another") from None
        except OSError:  # Some clusters' file systems have no locks.
            pass


def read_record(folder: Path) -> dict[str, Any]:
    """Return what the campaign in a folder was started with."""
    try:
        stored = json.loads((folder / RECORD).read_bytes())
        known = stored["format"] == FORMAT and isinstance(stored["version"], int) and isinstance(stored["seed"], int)
    except (OSError, ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(f"{folder / RECORD} is missing, damaged or not written by chirpband: {_AFRESH}")
    if stored["version"] > VERSION:
        raise InputError(
            f"{folder} has format version {stored['version']}, but this reads {VERSION}: upgrade chirpband"
        )
    return stored


def _check_record(folder: Path, record: Mapping[str, Any]) -> None:
    stored = read_record(folder)
    if changed := [key for key, value in record.items() if stored.get(key) != value]:
        raise InputError(f"{folder} holds a campaign with another {', '.join(changed)}: {_AFRESH}")
