"""Text files and tables of numbers, in the encodings and dialects that people save them in."""

import codecs
import csv
import gzip
import io
import os
import re
import zlib
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError

Path = str | os.PathLike[str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_SPELLING = str.maketrans({",": ".", "d": "e", "D": "e"})
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{ZERO WIDTH NO-BREAK SPACE}": ""})


def read_bytes(path: Path, count: int) -> bytes:
    """Return at most the first `count` bytes of a file, after unzipping it if it is gzipped."""
    try:
        with open(path, "rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            return (gzip.GzipFile(fileobj=file) if zipped else file).read(count)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a truncated or damaged gzip file: download it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, megabytes: int, *, guess: bool = True) -> str:
    """Return a file's text with newlines as line ends, refusing more than `megabytes`.

    Without `guess`, the letters of a legacy code page become replacement characters.
    """
    raw = read_bytes(path, megabytes * 2**20 + 1)
    if len(raw) > megabytes * 2**20:
        raise InputError(f"{path} is above the limit of {megabytes} MB for this kind of file")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        # Windows' default. Numbers read the same in every code page.
        text = raw.decode("cp1252" if guess else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is truncated: save it as plain text")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _encoding(raw: bytes) -> str:
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"
    return next((name for mark, name in _MARKS.items() if raw.startswith(mark)), unmarked)


class Table(NamedTuple):
    """Numbers of shape (rows, columns), each row's line number, and the columns' names if there are any."""

    values: Floats
    lines: list[int]
    names: list[str]


def parse_table(text: str, path: Path) -> Table:
    """Read the numbers that follow any title and header, whatever their delimiter and decimal mark."""
    lines = text.translate(_TYPOGRAPHY).split("\n")
    bare = ((number, re.split("[#%]", line, maxsplit=1)[0].strip()) for number, line in enumerate(lines, 1))
    rows = [(number, line) for number, line in bare if line.strip(',;|"\t ')]
    for index, (number, line) in enumerate(rows):
        if delimiter := _delimiter(line):
            values = _numbers(rows[index:], delimiter, path)
            names = _names(lines[: number - 1], values.shape[1])
            return Table(values, [number for number, _ in rows[index:]], names)
    raise InputError(f"{path} holds no rows made only of numbers: give frequency and noise as columns")


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [field.strip('"') for field in line.split()]
    quoted = '"' in line and len(line) < csv.field_size_limit()
    split = next(csv.reader(io.StringIO(line), delimiter=delimiter)) if quoted else line.split(delimiter)
    return [field.strip(' \t"') for field in "\0".join(split).strip("\0 ").split("\0")]


def _delimiter(line: str) -> str | None:
    for delimiter in ";|, ":
        fields = _fields(line, delimiter)
        if len(fields) > 1 and all(map(_NUMBER.fullmatch, fields)):
            return delimiter
    return None


def _numbers(rows: list[tuple[int, str]], delimiter: str, path: Path) -> Floats:
    table, marks = [_fields(line, delimiter) for _, line in rows], set[str]()
    for (number, line), fields in zip(rows, table, strict=True):
        if len(fields) != len(table[0]) or not all(map(_NUMBER.fullmatch, fields)):
            raise InputError(f"{path}, line {number}: expected {len(table[0])} numbers, but found {line[:60]!r}")
        marks |= {".", ","} & set("".join(fields))
        if len(marks) > 1:
            raise InputError(
                f"{path}, line {number}: the numbers have both points and commas in them; "
                "use one decimal mark, and no thousands separator"
            )
    return np.array([[float(field.translate(_SPELLING)) for field in fields] for fields in table])


def _names(preamble: list[str], columns: int) -> list[str]:
    header = next((line.strip("#% \t") for line in reversed(preamble) if line.strip("#%,;| \t")), "")
    splits = (_fields(header, delimiter) for delimiter in ";|\t, ")
    return next((names for names in splits if len(names) == columns), [])
