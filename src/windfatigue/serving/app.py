"""The routes and the server. The event loop only moves bytes, so /ping answers under load."""

import asyncio
import errno
import json
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from http import HTTPStatus
from importlib.metadata import version
from typing import TYPE_CHECKING

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from windfatigue.errors import InputError
from windfatigue.serving.access import (
    LONGEST_PAUSE,
    MOST_BYTES,
    TOKEN_VARIABLE,
    Access,
    RefusalError,
    require_at_most,
)
from windfatigue.serving.scoring import CSV, JSON, score

if TYPE_CHECKING:
    from windfatigue.serving.deployment import Deployment

logger = logging.getLogger(__name__)

_PUBLIC = ("/ping", "/health")
# Larger bodies queue apart: they delay no small one, and only a few are in memory at once.
_SMALL_BYTES = 2**18
_LARGE_AT_ONCE = 4
_SMALL_THREADS = 2
_LONGEST_MESSAGE = 2_000
_ERROR_CODES = {
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "ENDPOINT_NOT_FOUND",
    500: "INTERNAL_ERROR",
}


def create_app(deployment: "Deployment", access: Access) -> FastAPI:
    from windfatigue.serving import openapi  # which imports MLflow: see `run_server`

    small, large = ThreadPoolExecutor(_SMALL_THREADS), ThreadPoolExecutor(1)
    room = asyncio.Semaphore(_LARGE_AT_ONCE)
    protocol = version("mlflow")

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with deployment.following(), small, large:
            yield

    # FastAPI's own page of documentation loads its scripts from the internet. Releases that have
    # no telemetry keep that argument among their extras, unread.
    off = dict.fromkeys(("tracing", "metrics", "logs", "auto_configure"), False)
    app = FastAPI(lifespan=lifespan, openapi_url=None, telemetry=off)  # type: ignore[arg-type]
    app.add_middleware(_Guard, access=access)
    for kind in (InputError, HTTPException, Exception):
        app.add_exception_handler(kind, lambda _, error: _failure(error))

    @app.post("/invocations")
    async def invocations(request: Request) -> Response:
        kind = _media_type(request.headers.get("content-type", ""))
        partial = request.query_params.get("partial", "false").lower()
        if partial not in ("true", "false"):
            raise InputError("'partial' must be true or false.")
        async with AsyncExitStack() as held:
            body = await _body(request, room, held)
            lane = small if len(body) <= _SMALL_BYTES else large
            work = lane.submit(score, deployment.release.model, body, kind, partial == "true")
            return Response(await asyncio.wrap_future(work), media_type=JSON)

    @app.get("/ping")
    @app.get("/health")
    async def ping() -> Response:
        return Response("\n", media_type=JSON)

    @app.get("/version")
    async def mlflow_version() -> Response:
        return PlainTextResponse(protocol)

    @app.get("/model")
    async def status() -> Response:
        model = deployment.release.model
        about = {"inputs": model.inputs, "problem": deployment.problem}
        return JSONResponse({"model": deployment.reference} | model.description | about)

    @app.get("/openapi.json")
    def document() -> Response:
        content = openapi.document(deployment.reference, deployment.release, access.needs_token)
        return JSONResponse(content)

    @app.get("/docs")
    def page(request: Request) -> Response:
        release, address = deployment.release, str(request.base_url)
        text = openapi.page(deployment.reference, release, access.needs_token, address)
        return HTMLResponse(text)

    @app.get("/")
    async def home() -> Response:
        return RedirectResponse("docs")

    return app


def _media_type(content_type: str) -> str:
    """JSON or CSV. Neither is a type that a web page may post without the server's consent."""
    kind, *parameters = (part.strip().lower() for part in content_type.split(";"))
    charsets = {each[8:].strip('"') for each in parameters if each.startswith("charset=")}
    if kind not in (JSON, CSV) or charsets - {"utf-8", "utf8"}:
        raise RefusalError(
            HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
            f"Content-Type is '{content_type[:80]}'. Send {JSON} or {CSV}, in UTF-8.",
        )
    return kind


async def _body(request: Request, room: asyncio.Semaphore, held: AsyncExitStack) -> bytes:
    """A large body takes a place in `room`, which `held` gives back."""
    if request.headers.get("content-encoding", "identity") != "identity":
        message = "Content-Encoding is not supported. Send the body uncompressed."
        raise RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message)
    require_at_most(int(request.headers.get("content-length", 0)), MOST_BYTES, "bytes")
    chunks: list[bytes] = []
    size, stream = 0, request.stream()
    try:
        while True:
            async with asyncio.timeout(LONGEST_PAUSE):
                chunk = await anext(stream, None)
            if chunk is None:
                return b"".join(chunks)
            if size <= _SMALL_BYTES < size + len(chunk):
                await held.enter_async_context(room)
            chunks.append(chunk)
            size += len(chunk)
            require_at_most(size, MOST_BYTES, "bytes")
    except (TimeoutError, ClientDisconnect):
        message = "The body stopped before its end. Send it again."
        raise RefusalError(HTTPStatus.REQUEST_TIMEOUT, message) from None


class _Guard:
    """Comes before routing, so that no route can be left open."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self.app, self.access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self.app
        if scope["type"] == "http":
            try:
                self.access.check(Headers(scope=scope), public=scope["path"] in _PUBLIC)
            except RefusalError as error:
                app = _failure(error)
        await app(scope, receive, send)


def _failure(error: Exception) -> Response:
    """In the form of MLflow's errors."""
    headers: dict[str, str] = {}
    if isinstance(error, InputError):
        status, message = int(getattr(error, "status", 400)), str(error)[:_LONGEST_MESSAGE]
    elif isinstance(error, HTTPException):
        status, message = error.status_code, f"{error.detail}. /docs lists the routes."
        headers |= error.headers or {}
    else:
        logger.error("A request failed: %s: %s", type(error).__name__, error)
        status, message = 500, "The server failed. Its log has the cause."
    if status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = 'Basic realm="windfatigue"'
    content = {"error_code": _ERROR_CODES.get(status, "BAD_REQUEST"), "message": message}
    # A client's text may hold half a character, which only escapes can carry.
    return Response(json.dumps(content), status, headers, JSON)


# Longer than proxies keep an idle connection, so that the server never closes one they are reusing.
_IDLE_SECONDS = 75
_STOP_SECONDS = 20


def run_server(reference: str, host: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve MODEL until interrupted. `ready` is told the address once requests may be sent."""
    try:
        *kind, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f"--host {host} is no address. Give one such as 127.0.0.1.") from None
    access = Access(str(address[0]), os.environ.get(TOKEN_VARIABLE))
    with socket.socket(*kind) as listener:
        if os.name == "posix":  # on Windows this would let two servers share a port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind(address)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(f"Port {port} is in use. Choose another with --port.") from None
            cause = f"Port {port} of {address[0]} cannot be opened: {error.strerror}."
            raise InputError(f"{cause} Change --host or --port.") from None
        # Only now, so that a wrong option is refused before seconds of imports.
        from windfatigue.registry.store import Store
        from windfatigue.serving.deployment import Deployment

        config = uvicorn.Config(
            create_app(Deployment(Store.open(), reference), access),
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            workers=1,  # or WEB_CONCURRENCY would be read
            timeout_keep_alive=_IDLE_SECONDS,
            timeout_graceful_shutdown=_STOP_SECONDS,
        )
        listener.listen(config.backlog)
        name, port = listener.getsockname()[:2]
        ready(f"http://[{name}]:{port}" if ":" in name else f"http://{name}:{port}")
        uvicorn.Server(config).run([listener])
