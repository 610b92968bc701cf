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

_TRIES, _TIMEOUT_S, _SHORTEST_S = 5, 180, 300
# After this many failed requests in a row the centre is left alone for the rest of the run.
_GIVE_UP_AFTER = 10
_FINAL = (
    header.FDSNBadRequestException,
    header.FDSNUnauthorizedException,
    header.FDSNForbiddenException,
    header.FDSNRedirectException,
)


class RequestError(Exception):
    """The centre may have the data, but did not deliver them."""


class DataCentre:
    """`name` is one of ObsPy's short names or a base URL. Safe to use from many threads."""

    def __init__(self, name: str, connections: int, wait_s: float, is_only: bool) -> None:
        url = header.URL_MAPPINGS.get(name.upper(), name)
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise UsageError(
                "put credentials in SASTRUGI_FDSN_USER and SASTRUGI_FDSN_PASSWORD, not in the URL."
            )
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise UsageError(
                f"{name!r} is no URL and none of {', '.join(sorted(header.URL_MAPPINGS))}."
            )
        self.name, self._url, self._wait_s = name, url.rstrip("/"), wait_s
        # Plain variables serve only a lone centre, so that no other is offered the password.
        label = re.sub(r"\W", "_", parts.hostname if name == url else name).upper()
        suffixes = [f"_{label}", *[""] * is_only]
        suffix = next(
            (own for own in suffixes if f"SASTRUGI_FDSN_USER{own}" in os.environ), suffixes[0]
        )
        self._login = {
            key: os.environ.get(f"SASTRUGI_FDSN_{key.upper()}{suffix}")
            for key in ("user", "password")
        }
        self._slots, self._local = threading.Semaphore(connections), threading.local()
        self._resume_at, self._failures = 0.0, 0

    def stations(self, **query: Any) -> bytes:
        """StationXML; empty if the centre has none."""
        try:
            return self._document(Client.get_stations, "StationXML", b"FDSNStationXML>", query)
        except header.FDSNRequestTooLargeException:
            if query.get("network", "*") != "*" or query["level"] == "network":
                raise RequestError(
                    "the list of stations is too large; narrow it with --station"
                ) from None
            raise RequestError(
                "the list of stations is too large; narrow it with --network"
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
                network, station, location or "--", channel, start, end - 1e-6, filename=buffer
            )
            if miniseed.read(buffer.getvalue())[1]:
                raise BadDataError("the reply is not whole miniSEED")

        try:
            content = self._ask(ask)
        except header.FDSNRequestTooLargeException:
            if end - start <= _SHORTEST_S:
                raise RequestError(f"even {end - start:.0f} s are refused as too large") from None
            middle = start + (end - start) / 2
            return list(
                dict.fromkeys(
                    self.records(seed_id, start, middle) + self.records(seed_id, middle, end)
                )
            )
        found = miniseed.read(content)[0].get(seed_id)
        bounds = zip(found.first_bytes, found.last_bytes, strict=True) if found else ()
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
        clients, key = vars(self._local), str(signed_in and all(self._login.values()))
        if key not in clients:
            login = self._login if key == "True" else {}
            agent = f"sastrugi/{__version__} {header.DEFAULT_USER_AGENT}"
            clients[key] = Client(
                self._url, **login, user_agent=agent, timeout=_TIMEOUT_S, _discover_services=False
            )
        return clients[key]

    def _ask(self, request: Callable[[io.BytesIO], None]) -> bytes:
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
            except (
                header.FDSNException,
                BadDataError,
                HTTPException,
                OSError,
                AttributeError,
            ) as error:
                # AttributeError is how ObsPy's client trips over a connection that was dropped.
                cause = _summary(error)
                if attempt + 1 < _TRIES:  # all threads pause, not just this one
                    self._resume_at = max(
                        self._resume_at, time.monotonic() + self._wait_s * 2**attempt
                    )
                continue
            self._failures = 0
            return buffer.getvalue()
        self._failures += 1
        raise RequestError(cause)


def _summary(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
