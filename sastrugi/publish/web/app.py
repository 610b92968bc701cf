"""The routes of `serve`. No request names a file or carries SQL."""

import json
import socket
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, PlainTextResponse, StreamingResponse
from starlette.exceptions import HTTPException

from sastrugi.catalog.store.database import connect
from sastrugi.catalog.store.layout import RELEASE_FILE
from sastrugi.engine.study import Study
from sastrugi.errors import SastrugiError
from sastrugi.publish.web import descriptions, parameters, results, station, waveforms
from sastrugi.publish.web.parameters import Parameter, Query, Refusal, Reply
from sastrugi.version import __version__

# Each line of a POST is a query, so these bound the memory and the work of one request.
MAX_BODY_BYTES = 1 << 20
MAX_LINES = 5000
# About what common web servers and proxies let through.
MAX_URL_BYTES = 8192
# So much of a request is repeated in the reply that refuses it.
_ECHOED_CHARACTERS = 500
# Answers the queries of one request; None if no data match.
Answer = Callable[[list[Query]], Reply | None]


def create_app(release: Study) -> FastAPI:
    """The services of a release, and its report at ``/``."""
    about = json.loads((release.folder / RELEASE_FILE).read_text(encoding="utf-8"))
    # The interactive documentation pages would load scripts from the internet.
    app = FastAPI(
        title=f"Sastrugi release {about['name']}",
        version=__version__,
        docs_url=None,
        redoc_url=None,
    )
    _add_services(app, release, datetime.fromisoformat(about["created"]))

    @app.get("/", response_class=FileResponse)
    def report() -> FileResponse:
        return FileResponse(release.folder / "report.html", media_type="text/html")

    @app.exception_handler(HTTPException)
    def unknown(request: Request, error: HTTPException) -> Response:
        refusal = Refusal(error.status_code, "There is no such resource or method.")
        return _error(request, refusal, __version__)

    return app


def serve(release: Study, host: str, port: int, say: Callable[[str], None]) -> None:
    """Answer requests until interrupted. With port 0, the system chooses one."""
    app = create_app(release)
    is_ipv6 = ":" in host
    family = socket.AF_INET6 if is_ipv6 else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise SastrugiError(
            f"cannot listen on {host}, port {port}: {error.strerror}.\nChoose another --port."
        ) from None
    url_host = f"[{host}]" if is_ipv6 else host
    _, bound_port, *_ = listener.getsockname()
    say(f"serving http://{url_host}:{bound_port}/ until Ctrl-C")
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _add_services(app: FastAPI, release: Study, created: datetime) -> None:
    database = connect(release)
    stacks = waveforms.WaveformService(database, created)
    tables = results.ResultService(database)
    stations = station.StationService(release.folder)
    add = partial(_add_service, app)
    spans: dict[str, Answer] = {
        "query": stacks.availability,
        "extent": partial(stacks.availability, extent=True),
    }
    add("/fdsnws/station/1", "1.1.0", station.PARAMETERS, {"query": stations.query})
    add("/fdsnws/dataselect/1", "1.1.0", waveforms.DATASELECT, {"query": stacks.dataselect})
    add("/fdsnws/availability/1", "1.0.0", waveforms.AVAILABILITY, spans)
    add("/sastrugi/measurements/1", "1.0.0", results.PATHS, {"query": tables.measurements})
    of_cells: dict[str, Answer] = {"query": tables.maps, "azimuths": tables.azimuths}
    add("/sastrugi/maps/1", "1.1.0", results.MAPS, of_cells)


def _add_service(
    app: FastAPI, root: str, version: str, known: Sequence[Parameter], methods: Mapping[str, Answer]
) -> None:
    """Under `root`: each method by GET and POST, ``version`` and ``application.wadl``."""
    for name, answer in methods.items():
        route = _route(answer, version, known)
        app.get(f"{root}/{name}", openapi_extra=descriptions.openapi(known))(route)
        app.post(f"{root}/{name}")(route)

    @app.get(f"{root}/version", response_class=PlainTextResponse)
    def service_version() -> str:
        return version

    @app.get(f"{root}/application.wadl")
    def wadl(request: Request) -> Response:
        base = str(request.base_url).rstrip("/") + root
        return Response(descriptions.wadl(base, list(methods), known), media_type="application/xml")


def _route(answer: Answer, version: str, known: Sequence[Parameter]) -> Callable[[Request], Any]:
    # The name and any docstring of this function appear in /openapi.json.
    async def query(request: Request) -> Response:
        try:
            queries = await _read(request, known)
            reply = await run_in_threadpool(answer, queries)
            if reply is None and queries[0]["nodata"] == "404":
                raise Refusal(404, "No data match the request.")
        except Refusal as refusal:
            return _error(request, refusal, version)
        if reply is None:
            return Response(status_code=204)
        return StreamingResponse(reply.content, media_type=reply.media_type)

    return query


async def _read(request: Request, known: Sequence[Parameter]) -> list[Query]:
    if len(request.scope["query_string"]) > MAX_URL_BYTES:
        raise Refusal(414, f"A URL may have {MAX_URL_BYTES} bytes. Use POST.")
    if request.method == "GET":
        return [parameters.parse(request.query_params.multi_items(), known)]
    if request.query_params:
        raise Refusal(400, "The parameters of a POST belong in its body.")
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES or body.count(b"\n") > MAX_LINES:
            raise Refusal(413, f"A body may have {MAX_BODY_BYTES} bytes and {MAX_LINES} lines.")
    return parameters.parse_post(body, known)


def _error(request: Request, refusal: Refusal, version: str) -> Response:
    """An error as the FDSN services lay it out."""
    url = request.scope["raw_path"] + b"?" + request.scope["query_string"]
    asked = url.decode("ascii", "replace").rstrip("?")
    paragraphs = [
        f"Error {refusal.status}: {HTTPStatus(refusal.status).phrase}",
        refusal.cause,
        "Usage details are available from /openapi.json",
        f"Request:\n{asked[:_ECHOED_CHARACTERS]}",
        f"Request Submitted:\n{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        f"Service version:\n{version}",
    ]
    text = "\n\n".join(paragraphs) + "\n"
    return PlainTextResponse(text, refusal.status, {"X-Content-Type-Options": "nosniff"})
