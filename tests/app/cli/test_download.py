"""Downloads, against a loopback server that answers as the gwosc package expects version 2 of the API to."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from chirpband.cli.folder import Folder
from chirpband.detectors.recordings import download
from chirpband.detectors.recordings.download import fetch_event
from chirpband.detectors.recordings.files import read_strain
from chirpband.framework.base.errors import InputError

from recordings import MERGER, START, noise, write_gwosc_hdf5

api = pytest.importorskip("gwosc.api.v2")


def version(name, number, **parameters):
    return {
        "name": name,
        "shortName": f"{name}-v{number}",
        "version": number,
        "gps": MERGER,
        "run": "O1",
        "detectors": ["G1", "H1", "L1"],
        "default_parameters": [{"name": key, "best": value} for key, value in parameters.items()],
    }


VERSIONS = [
    version("GW151226", 1, chirp_mass_source=8.9, redshift=0.09),
    version("GW151226", 2, far=1e-7),
    version("GW190521_030229", 1),
    version("GW190521_074359", 1),
    version("GW230529_181500", 1),
]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        server.requests.append(url.path)
        is_file = url.path.startswith("/files/")
        if server.fault == ("silent file" if is_file else "silent"):
            server.closing.wait(10)
        elif server.fault == "forbidden":
            self.send_error(403)
        elif is_file:
            body = (server.folder / url.path.split("-")[1][:2]).read_bytes()
            self.reply(body[:5000] if server.fault == "short file" else body)
        else:
            answer = self.answer(url.path.removeprefix("/api/v2/").split("/"), dict(parse_qsl(url.query)))
            self.reply(b"<html>" if server.fault == "not JSON" else json.dumps(answer).encode())

    def answer(self, path, query):
        def file(start, duration):
            site = query["detector"]
            return f"{self.server.host}/files/{site[0]}-{site}_GWOSC_4KHZ_R1-{start}-{duration}.hdf5"

        match path:
            case ["event-versions"]:
                results = [one for one in VERSIONS if query["name-contains"] in one["name"]]
            case ["event-versions", name]:
                return next(one for one in VERSIONS if one["shortName"] == name)
            case ["event-versions", name, "strain-files"]:
                spans = [(START + 10, 8), (START, 32)] if name.startswith("GW151226") else []
                results = [{"download_url": file(*span)} for span in spans]
            case ["runs", "O1", "strain-files"]:
                results = [{"hdf5_url": file(start, 32)} for start in (START - 32, START)]
        return {"num_pages": 1, "next": None, "results": results}

    def reply(self, body):
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:5000] if self.server.fault == "dropped" else body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.host, server.folder = f"http://127.0.0.1:{server.server_port}", tmp_path
        server.requests, server.fault, server.closing = [], None, threading.Event()
        for seed, site in enumerate(("H1", "L1")):
            write_gwosc_hdf5(tmp_path / site, noise(site, seed=seed))
        monkeypatch.setenv("GWOSC_SERVER_URL", server.host)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("CHIRPBAND_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(api, "JSON_CACHE", {})
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


def test_an_event_is_downloaded_once_and_then_needs_neither_server_nor_extra(server, monkeypatch):
    event = fetch_event("GW151226", progress=False)
    assert (event.time, event.chirp_mass) == (MERGER, pytest.approx(8.9 * 1.09))
    assert "/api/v2/event-versions/GW151226-v2/strain-files" in server.requests
    assert event.strain["L1"].name == f"L-L1_GWOSC_4KHZ_R1-{START}-32.hdf5"
    assert [read_strain(path).detector for path in event.strain.values()] == ["H1", "L1"]
    server.requests.clear()
    monkeypatch.setitem(sys.modules, "gwosc.api.v2", None)
    assert fetch_event("GW151226") == event
    assert not server.requests


def test_a_date_alone_finds_an_event_that_has_only_bulk_files():
    event = fetch_event("GW230529", progress=False)
    assert event.chirp_mass is None
    assert event.strain["H1"].name == f"H-H1_GWOSC_4KHZ_R1-{START}-32.hdf5"


def test_a_version_can_be_named(server):
    fetch_event("GW151226-v1", progress=False)
    assert "/api/v2/event-versions/GW151226-v1/strain-files" in server.requests


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("GW999999", "knows no event 'GW999999'"),
        ("GW190521", "any of GW190521_030229, GW190521_074359"),
        ("../GW151226", "not an event's name"),
    ],
)
def test_a_name_that_is_not_one_events_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        fetch_event(name)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("silent", "timed out"),
        ("silent file", "timed out"),
        ("dropped", "connection failed"),
        ("short file", "did not arrive as a whole strain file"),
        ("forbidden", "status 403"),
        ("not JSON", "not in the expected form"),
    ],
)
def test_a_failure_is_named_and_leaves_nothing_in_the_cache(server, tmp_path, monkeypatch, fault, message):
    server.fault = fault
    with monkeypatch.context() as patch, pytest.raises(InputError, match=message):
        patch.setattr(download, "TIMEOUT", 0.5 if "silent" in fault else 30)
        fetch_event("GW151226", progress=False)
    assert not list((tmp_path / "cache").glob("*/*"))
    server.fault = None
    assert len(fetch_event("GW151226", progress=False).strain) == 2


def test_a_download_past_the_limit_is_stopped(monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="above the limit"):
        fetch_event("GW151226", progress=False)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gwosc.api.v2", None)
    with pytest.raises(InputError, match=r"pip install 'chirpband\[download\]'"):
        fetch_event("GW151226")


def test_the_command_takes_its_strain_time_and_masses_from_the_catalogue(command, tmp_path, monkeypatch):
    jobs = []
    monkeypatch.setattr(Folder, "complete", lambda _, job: jobs.append(job))
    status, output, _ = command("event", "GW151226", "--source", "pn", "--steps", 2000, "--out", tmp_path / "out")
    assert status == 0
    assert "H1 from 20 to 409.6 Hz, L1 from" in output
    assert jobs[0].prior == {"chirp_mass": (7.99, 11.8), "coalescence_time": (MERGER - 0.1, MERGER + 0.1)}
    assert command("event", "GW230529", "--out", tmp_path / "other").error.endswith(
        "give --chirp-mass LOW HIGH; GWOSC has none for GW230529\n"
    )
