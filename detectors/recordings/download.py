"""Fetch an event's strain from the Gravitational Wave Open Science Center, and keep it in a cache."""

import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from chirpband.detectors.recordings import archive
from chirpband.detectors.recordings.conditioning import SITES
from chirpband.detectors.recordings.files import read_strain
from chirpband.detectors.recordings.masks import write_hdf5_flags
from chirpband.detectors.recordings.strain import Strain, join
from chirpband.framework.base import storage
from chirpband.framework.base.errors import ChirpbandWarning, InputError, needs_extra, suggest

MAX_BYTES = 2**30
INDEX_VERSION = 2
NEEDED = (-2.0, 0.7)
"""Seconds around the merger without which `condition` can make no segment."""
JOINED = 2048.0
"""Seconds on each side of the merger that are kept of joined files, as in an event's own long file."""


class Event(NamedTuple):
    """An event's GPS time, its redshifted chirp mass if that is published, and its strain by detector."""

    time: float
    chirp_mass: float | None
    strain: dict[str, Path]


class _Index(NamedTuple):
    """What the cache knows of an event: the detectors that GWOSC lists, and each one's file, or None if it was off."""

    time: float
    chirp_mass: float | None
    listed: list[str]
    strain: dict[str, str | None]
    release: str | None


def cache_folder() -> Path:
    """Return where downloads are kept."""
    shared = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("CHIRPBAND_CACHE") or Path(shared) / "chirpband")


def fetch_event(name: str, *, detectors: Iterable[str] | None = None, progress: bool = True) -> Event:
    """Return an event: from the cache if it is there, else from GWOSC.

    Parameters
    ----------
    name : str
        Such as "GW150914", or "GW150914-v3" for one release.
    detectors : sequence of str, optional
        Such as ``["L1", "V1"]``. The default is all that GWOSC lists, less those without data at the merger.
    progress : bool
        Whether to show a bar for each file.
    """
    if not re.fullmatch(r"[A-Za-z0-9_.]{4,40}(-v\d+)?", name, re.ASCII) or "." in name[0]:
        raise InputError(f"{name!r:.60} is not an event's name, such as GW150914; files go after --strain")
    chosen, folder = None if detectors is None else _chosen(detectors), cache_folder() / name
    index = _cached(folder)
    if index is None or not index.strain.keys() >= set(chosen or index.listed):
        index = _fetch_or_explain(name, folder, chosen, progress)
    sites = chosen or index.listed
    strain = {site: folder / file for site in sites if (file := index.strain[site])}
    if not strain and not chosen:
        raise InputError(f"GWOSC has no strain for {name}: name another version, or give --strain")
    if off := " or ".join(site for site in sites if site not in strain):
        fault = f"GWOSC has no strain from {off} at the merger of {name}"
        if chosen:
            raise InputError(f"{fault}: leave it out")
        warnings.warn(f"{fault}: going on with {' and '.join(strain)}", ChirpbandWarning, stacklevel=2)
    return Event(index.time, index.chirp_mass, strain)


def _chosen(detectors: Iterable[str]) -> list[str]:
    names = [detectors] if isinstance(detectors, str) else list(detectors)
    if not names:
        raise InputError("detectors is empty: give at least one")
    for name in names:
        if name not in SITES:
            raise InputError(f"detectors: unknown detector {name!r}: {suggest(str(name).upper(), SITES)}")
    return [site for site in SITES if site in names]


def _fetch_or_explain(name: str, folder: Path, chosen: list[str] | None, progress: bool) -> _Index:
    with needs_extra("download", f"looking up {name}"):
        import gwosc.api.v2  # noqa: F401
        import requests
    host = os.environ.get("GWOSC_SERVER_URL", "https://gwosc.org")
    try:
        return _fetch(name, folder, chosen, archive.Client(host), progress)
    except InputError:
        raise
    except (requests.RequestException, KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot get {name} from {host}: {_cause(error)}; try again, or give --strain") from None


def _cause(error: Exception) -> str:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"it answered with status {error.response.status_code}"
    if isinstance(error, KeyError | TypeError | ValueError):
        return "its answer is not in the expected form"
    return "the connection failed or timed out"


def _cached(folder: Path) -> _Index | None:
    try:
        stored = json.loads((folder / "event.json").read_text(encoding="utf-8"))
        version = stored.pop("version")
        index = _Index(**{"listed": list(stored["strain"]), "release": None} | stored)
        files = [folder / file for file in index.strain.values() if file]
        # Version 1 took each file as it came, though it might end at the merger or be empty there.
        if version == 1 and all(_holds_merger(read_strain(file), index.time) for file in files):
            return index
        return index if version == INDEX_VERSION and all(file.is_file() for file in files) else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _holds_merger(strain: Strain, time: float) -> bool:
    first, last = time + NEEDED[0], time + NEEDED[1]
    return strain.start <= first and last <= strain.end and bool(np.isfinite(strain.between(first, last).values).all())


def _fetch(name: str, folder: Path, chosen: list[str] | None, client: archive.Client, progress: bool) -> _Index:
    releases = archive.releases(name, client)
    release, time = releases[0], float(releases[0]["gps"])
    listed = [site for site in SITES if site in release["detectors"]]
    before = _cached(folder)
    strain = before.strain if before and before.release == release["shortName"] else {}
    for site in chosen or listed:
        paths = [_download(url, folder, client, progress) for url in archive.strain_urls(release, site, client)]
        strain[site] = _one_file(paths, site, time) if paths else None
    index = _Index(time, archive.chirp_mass(releases), listed, strain, release["shortName"])
    if any(strain.values()):  # Otherwise ask again next time: strain is often published after its event.
        text = json.dumps({"version": INDEX_VERSION} | index._asdict())
        storage.write_atomically(folder / "event.json", [text.encode()], overwrite=True)
    return index


def _one_file(paths: list[Path], site: str, time: float) -> str | None:
    """Return the name of a file with all of a detector's strain, or None if it has none at the merger."""
    strain = join(map(read_strain, paths))
    if not _holds_merger(strain, time):
        return None
    if len(paths) == 1:
        return paths[0].name
    strain = strain.between(round(time) - JOINED, round(time) + JOINED)
    path = paths[0].with_name(f"{paths[0].stem}-joined.hdf5")
    with storage.writing(path, overwrite=True) as file:
        file["meta/Detector"], file["strain/Strain"] = site, strain.values
        file["strain/Strain"].attrs.update(Xstart=strain.start, Xspacing=1 / strain.rate)
        write_hdf5_flags(file, strain)
    return path.name


def _download(url: str, folder: Path, client: archive.Client, progress: bool) -> Path:
    path = folder / re.sub(r"[^\w.-]", "_", url.rsplit("/", 1)[-1])
    if path.is_file():
        return path
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch, client.get(url, stream=True) as response:
        size = int(response.headers.get("Content-Length", 0)) or None
        with tqdm(desc=path.name, total=size, unit="B", unit_scale=True, disable=not progress) as bar:
            _write(response.iter_content(2**16), Path(scratch) / path.name, bar)
        try:
            read_strain(Path(scratch) / path.name)
        except InputError:
            raise InputError(f"{url} did not arrive as a whole strain file: try again") from None
        return (Path(scratch) / path.name).replace(path)


def _write(chunks: Iterable[bytes], path: Path, bar: Any) -> None:
    with path.open("wb") as file:
        for chunk in chunks:
            bar.update(file.write(chunk))
            if file.tell() > MAX_BYTES:
                raise InputError(f"{path.name} is above the limit of 1 GB for a download")
