"""From a file's bytes to its text, whatever its encoding and line ends."""

import codecs
import gzip
import os
import zlib

from chirpband.framework.base.errors import InputError

Path = str | os.PathLike[str]

_GZIP = b"\x1f\x8b"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def is_gzipped(path: Path) -> bool:
    """Tell whether a file that can be read is gzipped."""
    with open(path, "rb") as file:
        return file.read(2) == _GZIP


def read_bytes(path: Path, count: int) -> bytes:
    """Return at most the first `count` bytes of a file, after unzipping it if it is gzipped."""
    try:
        with open(path, "rb") as file:
            zipped = file.peek(2).startswith(_GZIP)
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
