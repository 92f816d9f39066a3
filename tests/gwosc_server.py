"""A loopback server that answers as the gwosc package expects version 2 of GWOSC's API to."""

import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from recordings import MERGER, write_gwosc_hdf5


def release(name, number, short=None, **parameters):
    return {
        "name": name,
        "shortName": f"{short or name}-v{number}",
        "version": number,
        "gps": MERGER,
        "detectors": ["G1", "H1", "L1"],
        "default_parameters": [{"name": key, "best": value} for key, value in parameters.items()],
    }


class Server(ThreadingHTTPServer):
    """`own` maps an event's name to the strain of its files, and `bulk` holds that of the run's.

    `statuses` maps "/api" and "/files" to the errors that are answered first.
    """

    def __init__(self, releases, own, bulk):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host, self.releases, self.own, self.bulk = f"http://127.0.0.1:{self.server_port}", releases, own, bulk
        self.requests, self.files, self.statuses, self.fault, self.closing = [], {}, {}, None, threading.Event()

    def publish(self, strain):
        site = strain.detector
        path = f"/files/{site[0]}-{site}_GWOSC_4KHZ_R1-{strain.start:.0f}-{strain.end - strain.start:.0f}.hdf5"
        self.files[path] = strain
        return self.host + path

    def answer(self, path, query):
        def find(short):
            return next(one for one in self.releases if one["shortName"] == short)

        match path:
            case ["event-versions"]:
                results = [one for one in self.releases if query["name-contains"] in one["name"]]
            case ["event-versions", short]:
                return find(short) | {"run": "O1"}
            case ["event-versions", short, "strain-files"]:
                own = self.own.get(find(short)["name"], [])
                results = [{"download_url": self.publish(one)} for one in own if one.detector == query["detector"]]
            case ["runs", "O1", "strain-files"]:
                near = [one for one in self.bulk if one.start <= int(query["stop"]) and one.end > int(query["start"])]
                results = [{"hdf5_url": self.publish(one)} for one in near if one.detector == query["detector"]]
        return {"num_pages": 1, "next": None, "results": results}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        server.requests.append(url.path)
        is_file = url.path.startswith("/files/")
        if server.fault == ("silent file" if is_file else "silent"):
            server.closing.wait(10)
        elif server.fault == "forbidden":
            self.send_error(403)
        elif statuses := server.statuses.get("/files" if is_file else "/api"):
            self.send_error(statuses.pop())
        elif is_file:
            body = write_gwosc_hdf5(io.BytesIO(), server.files[url.path]).getvalue()
            self.reply(body[:5000] if server.fault == "short file" else body)
        else:
            answer = server.answer(url.path.removeprefix("/api/v2/").split("/"), dict(parse_qsl(url.query)))
            self.reply(b"<html>" if server.fault == "not JSON" else json.dumps(answer).encode())

    def reply(self, body):
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:5000] if self.server.fault == "dropped" else body)

    def log_message(self, *_):
        pass
