"""Look an event up at the Gravitational Wave Open Science Center, and keep its strain in a cache."""

import json
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from chirpband.detectors.recordings.conditioning import SITES
from chirpband.detectors.recordings.files import read_strain
from chirpband.framework.base.errors import InputError

TIMEOUT = 30.0
"""Seconds of silence after which the server is given up."""
MAX_BYTES = 2**30
INDEX_VERSION = 1


class Event(NamedTuple):
    """An event's GPS time, its redshifted chirp mass if that is published, and its strain by detector."""

    time: float
    chirp_mass: float | None
    strain: dict[str, Path]


def cache_folder() -> Path:
    """Return where downloads are kept."""
    shared = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("CHIRPBAND_CACHE") or Path(shared) / "chirpband")


def fetch_event(name: str, *, progress: bool = True) -> Event:
    """Return an event such as "GW150914" or "GW150914-v3": from the cache if it is there, else from GWOSC."""
    if not re.fullmatch(r"[A-Za-z0-9_.]{4,40}(-v\d+)?", name, re.ASCII) or "." in name[0]:
        raise InputError(f"{name!r:.60} is not an event's name, such as GW150914; files go after --strain")
    folder = cache_folder() / name
    if event := _cached(folder):
        return event
    try:
        import gwosc.api.v2  # noqa: F401
        import requests
        import tenacity
    except ImportError:
        raise InputError(f"looking up {name} needs: pip install 'chirpband[download]'") from None
    host = os.environ.get("GWOSC_SERVER_URL", "https://gwosc.org")
    try:
        return _fetch(name, folder, _Client(host, progress))
    except InputError:
        raise
    except (requests.RequestException, tenacity.RetryError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot get {name} from {host}: {_cause(error)}; try again, or give --strain") from None


def _cause(error: Exception) -> str:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"it answered with status {error.response.status_code}"
    if isinstance(error, KeyError | TypeError | ValueError):
        return "its answer is not in the expected form"
    return "the connection failed or timed out"


def _cached(folder: Path) -> Event | None:
    try:
        index = json.loads((folder / "event.json").read_text(encoding="utf-8"))
        strain = {detector: folder / file for detector, file in index["strain"].items()}
        whole = index["version"] == INDEX_VERSION and all(path.is_file() for path in strain.values())
        return Event(index["time"], index["chirp_mass"], strain) if whole else None
    except (OSError, ValueError, KeyError):
        return None


class _Client:
    """Stands in for a `requests.Session`, so that gwosc does not retry a silent server ten times."""

    def __init__(self, host: str, progress: bool) -> None:
        self.host, self.progress = host, progress

    def get(self, url: str, **options: Any) -> Any:
        import requests

        options["timeout"] = TIMEOUT
        try:
            return requests.get(url, **options)
        except requests.Timeout as error:
            raise requests.ConnectionError from error


def _fetch(name: str, folder: Path, client: _Client) -> Event:
    versions = _versions(name, client)
    latest, time = versions[0], float(versions[0]["gps"])
    urls = {site: url for site in SITES if site in latest["detectors"] and (url := _url(latest, site, client))}
    if not urls:
        raise InputError(f"GWOSC has no strain for {latest['shortName']}: name another version, or give --strain")
    folder.mkdir(parents=True, exist_ok=True)
    strain = {site: _download(url, folder, client) for site, url in urls.items()}
    chirp_mass = next(filter(None, map(_chirp_mass, versions)), None)
    files = {site: path.name for site, path in strain.items()}
    index = {"version": INDEX_VERSION, "time": time, "chirp_mass": chirp_mass, "strain": files}
    (folder / "event.json").write_text(json.dumps(index), encoding="utf-8")
    return Event(time, chirp_mass, strain)


def _versions(name: str, client: _Client) -> list[dict[str, Any]]:
    """Return the event's releases, newest first. A date alone will do if only one event has it."""
    from gwosc.api.v2 import fetch_event_versions

    select = {"include-default-parameters": "true"}
    found = list(fetch_event_versions(name.split("-v")[0], select=select, host=client.host, session=client))
    exact = [one for one in found if name in (one["name"], one["shortName"])]
    matches = exact or [one for one in found if one["name"].startswith(f"{name}_")]
    if not matches:
        raise InputError(f"GWOSC knows no event {name!r}: check the name at {client.host}")
    if len(names := sorted({one["name"] for one in matches})) > 1:
        raise InputError(f"{name} could be any of {', '.join(names)}: give the full name")
    return sorted(matches, key=lambda one: -one["version"])


def _chirp_mass(version: dict[str, Any]) -> float | None:
    best = {entry["name"]: entry.get("best") for entry in version.get("default_parameters") or []}
    source_frame = best.get("chirp_mass_source")
    if best.get("chirp_mass") or not source_frame or best.get("redshift") is None:
        return best.get("chirp_mass")
    return source_frame * (1 + best["redshift"])


def _url(version: dict[str, Any], site: str, client: _Client) -> str | None:
    """Return the longest 4096 Hz file that holds the event, which gives the best estimate of the noise."""
    from gwosc.locate import get_event_urls
    from gwosc.utils import url_segment

    urls = get_event_urls(version["shortName"], detector=site, host=client.host, session=client)
    spans = {url: url_segment(url) for url in urls}
    lengths = {url: end - start for url, (start, end) in spans.items() if start <= version["gps"] < end}
    return max(lengths, key=lengths.__getitem__, default=None)


def _download(url: str, folder: Path, client: _Client) -> Path:
    path = folder / re.sub(r"[^\w.-]", "_", url.rsplit("/", 1)[-1])
    if path.is_file():
        return path
    with tempfile.TemporaryDirectory(dir=folder) as scratch, client.get(url, stream=True) as response:
        response.raise_for_status()
        size = int(response.headers.get("Content-Length", 0)) or None
        with tqdm(desc=path.name, total=size, unit="B", unit_scale=True, disable=not client.progress) as bar:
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
