"""The routes of `serve`. No request names a file or carries SQL."""

import json
import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from sastrugi.publish.web import parameters, results, station, waveforms
from sastrugi.publish.web.parameters import Parameter, Query, Refusal
from sastrugi.version import __version__

MAX_BODY_BYTES, MAX_LINES, MAX_URL_BYTES = 1 << 20, 5000, 8192
Answer = Callable[[list[Query]], tuple[str, Iterator[Any]] | None]


def create_app(release: Study) -> FastAPI:
    about, database = (
        json.loads((release.folder / RELEASE_FILE).read_text(encoding="utf-8")),
        connect(release),
    )
    # The interactive documentation pages would load scripts from the internet.
    app = FastAPI(
        title=f"Sastrugi release {about['name']}",
        version=__version__,
        docs_url=None,
        redoc_url=None,
    )
    stacks, tables = (
        waveforms.WaveformService(database, datetime.fromisoformat(about["created"])),
        results.ResultService(database),
    )
    _add_service(
        app,
        "/fdsnws/station/1",
        "1.1.0",
        station.PARAMETERS,
        {"query": station.StationService(release.folder).query},
    )
    _add_service(
        app, "/fdsnws/dataselect/1", "1.1.0", waveforms.DATASELECT, {"query": stacks.dataselect}
    )
    spans: dict[str, Answer] = {
        "query": stacks.availability,
        "extent": partial(stacks.availability, extent=True),
    }
    _add_service(app, "/fdsnws/availability/1", "1.0.0", waveforms.AVAILABILITY, spans)
    _add_service(
        app, "/sastrugi/measurements/1", "1.0.0", results.PATHS, {"query": tables.measurements}
    )
    _add_service(app, "/sastrugi/maps/1", "1.0.0", results.MAPS, {"query": tables.maps})

    @app.get("/", response_class=FileResponse)
    def report() -> FileResponse:
        return FileResponse(release.folder / "report.html", media_type="text/html")

    @app.exception_handler(HTTPException)
    def unknown(request: Request, error: HTTPException) -> Response:
        return _error(
            request, Refusal(error.status_code, "There is no such resource or method."), __version__
        )

    return app


def serve(release: Study, host: str, port: int, say: Callable[[str], None]) -> None:
    app = create_app(release)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise SastrugiError(
            f"cannot listen on {host}, port {port}: {error.strerror}.\nChoose another --port."
        ) from None
    say(
        f"serving http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/ "
        "until Ctrl-C"
    )
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def _add_service(
    app: FastAPI, root: str, version: str, known: Sequence[Parameter], methods: Mapping[str, Answer]
) -> None:
    def route(answer: Answer) -> Callable[[Request], Any]:
        async def query(request: Request) -> Response:
            try:
                queries = await _read(request, known)
                found = await run_in_threadpool(answer, queries)
                if found is None and queries[0]["nodata"] == "404":
                    raise Refusal(404, "No data match the request.")
            except Refusal as refusal:
                return _error(request, refusal, version)
            return (
                Response(status_code=204)
                if found is None
                else StreamingResponse(found[1], media_type=found[0])
            )

        return query

    for name, answer in methods.items():
        app.get(f"{root}/{name}", openapi_extra=parameters.openapi(known))(route(answer))
        app.post(f"{root}/{name}")(route(answer))

    @app.get(f"{root}/version", response_class=PlainTextResponse)
    def service_version() -> str:
        return version

    @app.get(f"{root}/application.wadl")
    def wadl(request: Request) -> Response:
        base = str(request.base_url).rstrip("/") + root
        return Response(parameters.wadl(base, list(methods), known), media_type="application/xml")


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
    asked = (
        (request.scope["raw_path"] + b"?" + request.scope["query_string"])
        .decode("ascii", "replace")
        .rstrip("?")
    )
    text = (
        f"Error {refusal.status}: {HTTPStatus(refusal.status).phrase}\n\n{refusal.cause}\n\n"
        f"Usage details are available from /openapi.json\n\nRequest:\n{asked[:500]}\n\n"
        f"Request Submitted:\n{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}\n\nService version:\n"
        f"{version}\n"
    )
    return PlainTextResponse(text, refusal.status, {"X-Content-Type-Options": "nosniff"})
