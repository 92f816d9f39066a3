"""Where machine code is kept, and how to learn that some is missing."""

import contextlib
import functools
import glob
import os
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from chirpband.framework.base.errors import ChirpbandWarning


def _can_cache() -> bool:
    """Tell whether numba has a folder to write to. Without one, it refuses to define a cached function."""
    try:
        numba.njit(cache=True)(_can_cache)
    except RuntimeError:
        message = "no folder is writable, so every process compiles chirpband anew: set NUMBA_CACHE_DIR to one that is"
        warnings.warn(message, ChirpbandWarning, stacklevel=1)
        return False
    return True


CAN_CACHE = _can_cache()


def cache_folder(function: Any = _can_cache) -> Path | None:
    """Return where this process keeps a function's machine code, if anywhere."""
    return Path(str(numba.njit(cache=True)(function).stats.cache_path)) if CAN_CACHE else None


def adopt_shared_code(function: Any) -> None:
    """Copy what the owner of a read-only install has compiled. numba reads no cache that it cannot write to."""
    source = Path(function.__code__.co_filename)
    shared = source.parent / "__pycache__"
    if os.environ.get("NUMBA_CACHE_DIR") or os.access(shared, os.W_OK) or not shared.is_dir():
        return
    own = cache_folder(function)
    if own is not None:
        with contextlib.suppress(OSError):  # It is then compiled.
            _copy_cache(source, shared, own)


@functools.cache
def _copy_cache(source: Path, shared: Path, own: Path) -> None:
    for index in shared.glob(f"{source.stem}.*.nbi"):
        if (own / index.name).exists() and (own / index.name).stat().st_mtime >= source.stat().st_mtime:
            continue
        # The index goes last, and each file appears at once, since the jobs of a cluster start together.
        for file in (*shared.glob(f"{glob.escape(index.stem)}.*.nbc"), index):
            partial = own / f".{uuid.uuid4().hex}"
            shutil.copyfile(file, partial)
            partial.replace(own / file.name)


@contextlib.contextmanager
def announcing(say: Callable[[], None]) -> Iterator[None]:
    """Call `say` when this block first has to compile something that could have been cached."""
    with event.install_listener("numba:compile", _Announcer(say)):
        yield


class _Announcer(event.Listener):
    def __init__(self, say: Callable[[], None]) -> None:
        self._say: Callable[[], None] | None = say

    def on_start(self, started: Any) -> None:
        if self._say is not None and started.data["dispatcher"].stats.cache_path is not None:
            self._say()
            self._say = None

    def on_end(self, ended: Any) -> None:
        pass
