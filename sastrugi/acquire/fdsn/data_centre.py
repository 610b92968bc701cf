"""One FDSN data centre, asked politely through ObsPy's client."""

from __future__ import annotations

import io
import os
import re
import threading
import time
from collections.abc import Callable
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

from obspy import UTCDateTime
from obspy.clients.fdsn import Client, header

from sastrugi.catalog.formats import miniseed
from sastrugi.errors import BadDataError, UsageError
from sastrugi.version import __version__

# With pauses that double, five tries outlast a passing fault and do not stall on a lasting one.
_TRIES = 5
# Generous, since a busy centre can be slow to start its reply.
_TIMEOUT_S = 180
# A window that is refused as too large is halved down to this length. Its size is then not the
# trouble, and more halving would only multiply the requests.
_SHORTEST_S = 300
# A request includes its end, so it stops one tick of an FDSN time before the next one starts.
_TICK_S = 1e-6
# An error can quote a whole web page, of which this much is kept.
_SUMMARY_CHARACTERS = 200
# After this many failed requests in a row the centre is left alone for the rest of the run.
_GIVE_UP_AFTER = 10
# Asking again would get the same answer.
_FINAL = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
    header.FDSNRedirectException,
)
# AttributeError is how ObsPy's client trips over a connection that was dropped.
_PASSING = (header.FDSNException, BadDataError, HTTPException, OSError, AttributeError)


class RequestError(Exception):
    """The centre may have the data, but did not deliver them."""


class DataCentre:
    """`name` is one of ObsPy's short names or a base URL. Safe to use from many threads.

    At most `connections` requests are open at once, and `wait_s` is the first pause after a
    failure. `is_only` says that no other centre is asked in this run.
    """

    def __init__(self, name: str, connections: int, wait_s: float, is_only: bool) -> None:
        url = header.URL_MAPPINGS.get(name.upper(), name)
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise UsageError(
                "put credentials in SASTRUGI_FDSN_USER and SASTRUGI_FDSN_PASSWORD, not in the URL."
            )
        if parts.scheme not in ("http", "https") or not parts.hostname:
            known = ", ".join(sorted(header.URL_MAPPINGS))
            raise UsageError(f"{name!r} is no URL and none of {known}.")
        self.name = name
        self._url = url.rstrip("/")
        self._wait_s = wait_s
        self._login = _login(parts.hostname if name == url else name, is_only)
        self._slots = threading.Semaphore(connections)
        self._local = threading.local()
        self._resume_at = 0.0
        self._failures = 0

    def stations(self, **query: Any) -> bytes:
        """StationXML; empty if the centre has none."""
        try:
            return self._document(Client.get_stations, "StationXML", b"FDSNStationXML>", query)
        except header.FDSNRequestTooLargeException:
            by_network = query.get("network", "*") != "*" or query["level"] == "network"
            option = "--station" if by_network else "--network"
            raise RequestError(
                f"the list of stations is too large; narrow it with {option}"
            ) from None

    def events(self, **query: Any) -> bytes:
        """QuakeML; empty if the centre has none."""
        try:
            return self._document(Client.get_events, "QuakeML", b"quakeml>", query)
        except header.FDSNRequestTooLargeException:
            raise RequestError("a year of them is too many; raise ice.min_magnitude") from None

    def records(self, seed_id: str, start: UTCDateTime, end: UTCDateTime) -> list[bytes]:
        """The channel's miniSEED records, each once; a window that is too large is halved."""

        def ask(buffer: io.BytesIO) -> None:
            network, station, location, channel = seed_id.split(".")
            self._client(signed_in=True).get_waveforms(
                network, station, location or "--", channel, start, end - _TICK_S, filename=buffer
            )
            if miniseed.read(buffer.getvalue()).problems:
                raise BadDataError("the reply is not whole miniSEED")

        try:
            content = self._ask(ask)
        except header.FDSNRequestTooLargeException:
            if end - start <= _SHORTEST_S:
                raise RequestError(f"even {end - start:.0f} s are refused as too large") from None
            middle = start + (end - start) / 2
            halves = self.records(seed_id, start, middle) + self.records(seed_id, middle, end)
            return list(dict.fromkeys(halves))
        records = miniseed.read(content).channels.get(seed_id)
        if records is None:
            return []
        bounds = zip(records.first_bytes, records.last_bytes, strict=True)
        return list(dict.fromkeys(content[first:last] for first, last in bounds))

    def _document(
        self, get: Callable[..., Any], format: str, ending: bytes, query: dict[str, Any]
    ) -> bytes:
        def ask(buffer: io.BytesIO) -> None:
            get(self._client(signed_in=False), filename=buffer, **query)
            if buffer.getvalue() and not buffer.getvalue().rstrip().endswith(ending):
                raise BadDataError(f"the reply is not whole {format}")

        return self._ask(ask)

    def _client(self, signed_in: bool) -> Client:
        """One per thread. Services are not discovered: a centre need not describe them."""
        login = self._login if signed_in else {}
        clients = vars(self._local)
        key = "signed_in" if login else "anonymous"
        if key not in clients:
            agent = f"sastrugi/{__version__} {header.DEFAULT_USER_AGENT}"
            clients[key] = Client(
                self._url, **login, user_agent=agent, timeout=_TIMEOUT_S, _discover_services=False
            )
        return clients[key]

    def _ask(self, request: Callable[[io.BytesIO], None]) -> bytes:
        """What `request` writes into a buffer, with retries. Empty if there are no data."""
        if self._failures >= _GIVE_UP_AFTER:
            raise RequestError(f"not asked, after {_GIVE_UP_AFTER} failures in a row")
        for attempt in range(_TRIES):
            buffer = io.BytesIO()
            try:
                with self._slots:
                    time.sleep(max(0.0, self._resume_at - time.monotonic()))
                    request(buffer)
            except header.FDSNNoDataException:
                buffer = io.BytesIO()
            except header.FDSNRequestTooLargeException:
                raise
            except _FINAL as error:  # a restricted channel says nothing about the centre's health
                raise RequestError(_summary(error)) from None
            except _PASSING as error:
                cause = _summary(error)
                if attempt + 1 < _TRIES:  # all threads pause, not just this one
                    pause_s = self._wait_s * 2**attempt
                    self._resume_at = max(self._resume_at, time.monotonic() + pause_s)
                continue
            self._failures = 0
            return buffer.getvalue()
        self._failures += 1
        raise RequestError(cause)


def _login(centre: str, is_only: bool) -> dict[str, str]:
    """The user and password for a centre's name or host; empty unless the environment has both."""
    suffix = "_" + re.sub(r"\W", "_", centre).upper()
    # Plain variables serve only a lone centre, so that no other is offered the password.
    if is_only and f"SASTRUGI_FDSN_USER{suffix}" not in os.environ:
        suffix = ""
    user = os.environ.get(f"SASTRUGI_FDSN_USER{suffix}")
    password = os.environ.get(f"SASTRUGI_FDSN_PASSWORD{suffix}")
    return {"user": user, "password": password} if user and password else {}


def _summary(error: Exception) -> str:
    return " ".join(str(error).split())[:_SUMMARY_CHARACTERS] or type(error).__name__
