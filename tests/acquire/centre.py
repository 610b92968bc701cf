"""A data centre on loopback that misbehaves on request. It has no availability service."""

import hashlib
import io
import threading
import time
from fnmatch import fnmatch
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
from obspy import Inventory, UTCDateTime

from sastrugi.catalog.formats import miniseed


class Centre(ThreadingHTTPServer):
    """Serves an `Archive`. Each entry of `faults` spoils one request for records, in turn."""

    def __init__(self, archive):
        super().__init__(("127.0.0.1", 0), Handler)
        self.inventory = Inventory(archive.channels, "test")
        self.content = b"".join(path.read_bytes() for path in sorted(archive.raw.iterdir()))
        self.records = miniseed.read(self.content).channels
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults, self.asked, self.times = [], [], []
        self.broken, self.longest_s, self.password, self.delay_s = set(), 1e9, None, 0
        self.open = self.most_open = 0
        self.catalogue = None
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for name, text in (headers | {"Content-Length": length or len(body)}).items():
            self.send_header(name.replace("_", "-"), str(text))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        if url.path.startswith("/moved"):
            self.reply(301, Location=self.server.url + self.path.removeprefix("/moved"))
        elif url.path == "/fdsnws/event/1/query" and self.server.catalogue:
            found, buffer = self.server.catalogue, io.BytesIO()
            limits = (f"time >= {query['starttime']}", f"time <= {query['endtime']}")
            found.filter(*limits, f"magnitude >= {query['minmagnitude']}").write(buffer, "QUAKEML")
            self.reply(200, buffer.getvalue())
        elif url.path == "/fdsnws/station/1/query":
            self.stations(query)
        elif url.path.endswith("/dataselect/1/queryauth") and not self.is_signed_in():
            self.reply(401, WWW_Authenticate='Digest realm="test", nonce="once", algorithm=MD5')
        elif url.path.startswith("/fdsnws/dataselect/1/query"):
            self.waveforms(query, url.path.endswith("auth"))
        else:
            self.reply(404)

    def is_signed_in(self):
        def md5(text):
            return hashlib.md5(text.encode()).hexdigest()

        given = parse_keqv_list(parse_http_list(self.headers.get("Authorization", "")[7:]))
        secret = md5(f"{given.get('username')}:test:{self.server.password}")
        return given.get("response") == md5(f"{secret}:once:{md5('GET:' + self.path)}")

    def stations(self, query):
        def wanted(key, code):
            return any(fnmatch(code or "--", pattern) for pattern in query.get(key, "*").split(","))

        def is_asked_for(network):
            codes = network.get_contents()["channels"][0].split(".")
            return all(map(wanted, ("network", "station", "location", "channel"), codes))

        inventory = self.server.inventory.copy()
        inventory.networks = list(filter(is_asked_for, inventory))
        buffer = io.BytesIO()
        inventory.write(buffer, "STATIONXML", level=query["level"])
        if inventory.networks:
            self.reply(200, buffer.getvalue())
        else:
            self.reply(204)

    def waveforms(self, query, signed_in):
        centre = self.server
        name = ".".join(
            query[key] for key in ("network", "station", "location", "channel")
        ).replace("--", "")
        start, end = (UTCDateTime(query[key]) for key in ("starttime", "endtime"))
        with centre.lock:
            centre.asked.append((name, start.day))
            centre.times.append(time.monotonic())
            centre.open += 1
            centre.most_open = max(centre.most_open, centre.open)
            fault = centre.faults.pop(0) if centre.faults else None
        time.sleep(centre.delay_s)
        with centre.lock:
            centre.open -= 1
        body = b""
        if records := centre.records.get(name):
            inside = (records.starts_ns <= end.ns) & (records.ends_ns > start.ns)
            for index in np.flatnonzero(inside):
                body += centre.content[records.first_bytes[index] : records.last_bytes[index]]
        if centre.password and not signed_in:
            self.reply(403)
        elif name in centre.broken or isinstance(fault, int):
            self.reply(fault or 500, b"Error: come back later")
        elif end - start > centre.longest_s:
            self.reply(413)
        elif fault == "cut":
            self.reply(200, body[:8192], len(body))
        elif fault == "page":
            self.reply(200, b"<html>Down for maintenance</html>" * 9)
        elif fault != "hang up":
            self.reply(200 if body else 204, body)
