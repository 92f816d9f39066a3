"""Questions to the Gravitational Wave Open Science Center: an event's releases, its chirp mass and its files."""

from typing import Any

from chirpband.framework.base.errors import InputError

TIMEOUT = 30.0
"""Seconds of silence after which the server is given up."""
RETRIES, BACKOFF = 6, 0.5
"""A busy server is asked again after the time that it names, or else after these seconds, doubled each time."""
BEFORE, AFTER = 256.0, 8.0
"""Seconds around a merger that bulk files must cover: enough for a chirp mass of 1 from 20 Hz."""

Release = dict[str, Any]
"""One version of an event, as the API lists it."""


class Client:
    """A server and the way to ask it. It stands in for a `requests.Session`, so that files and API retry alike."""

    def __init__(self, host: str) -> None:
        self.host = host

    def get(self, url: str, **options: Any) -> Any:
        """Return a good response. Any failure is raised as one that gwosc does not retry on top."""
        import requests
        from gwosc.api.v2 import TRANSIENT_ERROR_CODES
        from urllib3 import Retry

        busy = [status for status in TRANSIENT_ERROR_CODES if status >= 400]
        retry = Retry(
            RETRIES,
            connect=0,
            read=False,
            other=0,
            status_forcelist=busy,
            backoff_factor=BACKOFF,
            raise_on_status=False,
        )
        options["timeout"] = TIMEOUT
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
            try:
                response = session.get(url, **options)
            except requests.Timeout as error:
                raise requests.ConnectionError from error
        response.raise_for_status()
        return response


def releases(name: str, client: Client) -> list[Release]:
    """Return all of an event's releases: the one that `name` asks for, and then the others from the newest."""
    from gwosc.api.v2 import fetch_event_versions

    stem, _, version = name.partition("-v")
    select = {"include-default-parameters": "true"}
    # By date, since the server matches only `name`, which may lack the time of day that `shortName` has.
    found = list(fetch_event_versions(stem.split("_")[0] or stem, select=select, host=client.host, session=client))
    event = _event_named(name, found, client.host)
    every = sorted((one for one in found if one["name"] == event), key=lambda one: -one["version"])
    if version and int(version) not in (versions := sorted(one["version"] for one in every)):
        raise InputError(f"{event} has no version {version}: choose from {', '.join(f'v{one}' for one in versions)}")
    return sorted(every, key=lambda one: bool(version) and one["version"] != int(version))


def _event_named(name: str, found: list[Release], host: str) -> str:
    """Return an event's own name from any that GWOSC uses for it. A date alone will do if only one event has it."""
    stem = name.partition("-v")[0]
    events = sorted(
        {one["name"] for one in found if one["shortName"] == name}
        or {one["name"] for one in found if one["name"] == stem}
        or {one["name"] for one in found if one["shortName"].partition("-v")[0] == stem}
        or {one["name"] for one in found if one["name"].startswith(f"{stem}_")}
    )
    if not events:
        raise InputError(f"GWOSC knows no event {name!r}: check the name at {host}")
    if len(events) > 1:
        raise InputError(f"{name} could be any of {', '.join(events)}: give the full name")
    return events[0]


def chirp_mass(every: list[Release]) -> float | None:
    """Return the first redshifted chirp mass that is published, or else the first that can be worked out."""
    bests = [{entry["name"]: entry.get("best") for entry in one.get("default_parameters") or []} for one in every]
    return next(filter(None, (way(best) for way in (_published, _derived) for best in bests)), None)


def _published(best: dict[str, Any]) -> float | None:
    source_frame = best.get("chirp_mass_source")
    if best.get("chirp_mass") or not source_frame or best.get("redshift") is None:
        return best.get("chirp_mass")
    return source_frame * (1 + best["redshift"])


def _derived(best: dict[str, Any]) -> float | None:
    from astropy import cosmology, units

    first, second, redshift = (best.get(key) for key in ("mass_1_source", "mass_2_source", "redshift"))
    mass = best.get("chirp_mass_source") or (first and second and (first * second) ** 0.6 / (first + second) ** 0.2)
    if redshift is None and (distance := best.get("luminosity_distance")):
        redshift = cosmology.z_at_value(cosmology.Planck15.luminosity_distance, distance * units.Mpc).value
    return float(mass * (1 + redshift)) if mass and redshift is not None else None


def strain_urls(release: Release, site: str, client: Client) -> list[str]:
    """Return the event's longest 4096 Hz file, or else the run's bulk files around it; none if the merger has none."""
    from gwosc.api.v2 import fetch_event_strain_data, fetch_event_version
    from gwosc.locate import get_run_urls
    from gwosc.utils import url_segment

    name, time = release["shortName"], release["gps"]
    server: dict[str, Any] = {"host": client.host, "session": client}
    own = [file["download_url"] for file in fetch_event_strain_data(name, site, sample_rate=4096, **server)]
    urls = own or get_run_urls(
        fetch_event_version(name, **server).get("run"), site, time - BEFORE, time + AFTER, **server
    )
    spans = {url: url_segment(url) for url in urls}
    lengths = {url: end - start for url, (start, end) in spans.items() if start <= time < end}
    if not lengths:
        return []
    # The longest gives the best estimate of the noise.
    main = max(lengths, key=lengths.__getitem__)
    # An event's own file may be cleaned or calibrated differently, so it is joined to no other.
    first, last = spans[main]
    beside = {
        span: url for url, span in spans.items() if time - BEFORE < span[1] <= first or last <= span[0] < time + AFTER
    }
    return [main] if own else [main, *beside.values()]
