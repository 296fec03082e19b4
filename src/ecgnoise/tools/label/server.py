"""The web application behind its guard, listening on a port, and the address by which raters reach it."""

import errno
import ipaddress
import mimetypes
import socket
import sqlite3
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import PlainTextResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from ecgnoise.errors import EcgNoiseError, explain
from ecgnoise.tools.label import api, pages
from ecgnoise.tools.label.database import unusable
from ecgnoise.tools.label.guard import Guard
from ecgnoise.tools.label.project import Project
from ecgnoise.tools.label.team import Rater
from ecgnoise.tools.label.workflow import RefusedError

_USUAL_PORTS = {"http": ":80", "https": ":443"}


def create_app(project: Project, host_names: Collection[str], public_origin: str | None = None) -> ASGIApp:
    # Windows' registry may call scripts plain text, which browsers then refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    app = FastAPI(openapi_url=None)
    app.state.project = project
    for router in (api.router, pages.router, pages.experts_router):
        app.include_router(router)
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for kind in (EcgNoiseError, OSError, sqlite3.Error, RequestValidationError):
        app.add_exception_handler(kind, _in_a_sentence)
    return Guard(app, project.workflow.raters, host_names, public_origin)


async def _in_a_sentence(request: Request, error: Exception) -> Response:
    if isinstance(error, RefusedError):
        return PlainTextResponse(str(error), error.status)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        message = f"The request's {'.'.join(map(str, first['loc']))} is wrong: {first['msg']}."
        return PlainTextResponse(message.encode(errors="replace"), HTTPStatus.UNPROCESSABLE_ENTITY)
    if isinstance(error, sqlite3.Error):
        error = unusable(request.app.state.project.path, error)
    return PlainTextResponse(explain(error).encode(errors="replace"), HTTPStatus.SERVICE_UNAVAILABLE)


@dataclass(frozen=True)
class Address:
    listener: socket.socket
    origin: str
    """What the links begin with."""

    @property
    def is_private(self) -> bool:
        return ipaddress.ip_address(self.listener.getsockname()[0]).is_loopback

    def link(self, rater: Rater) -> str:
        return f"{self.origin}/{rater.token}/"


def listen(host: str, port: int, url: str | None = None) -> Address:
    """Take the port now, so that a link works as soon as it is printed. Port 0 takes any free one."""
    public = url and _origin_of(url)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise EcgNoiseError(
                f"Port {port} is in use: stop what uses it, or choose another --port."
            ) from error
        raise EcgNoiseError(
            f"Cannot listen on {host}, port {port}: choose another --host or --port."
        ) from error
    # Connections inherit this. Without it, a reply's body waits 40 ms for its head to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    bound, port = listener.getsockname()[:2]
    name = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else host
    return Address(listener, public or f"http://{f'[{name}]' if ':' in name else name.lower()}:{port}")


def _origin_of(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url.lower())
        bare = parts.path in ("", "/") and not (parts.query or parts.fragment or parts.username)
        if parts.scheme in _USUAL_PORTS and parts.hostname and parts.port != 0 and bare:
            return f"{parts.scheme}://{parts.netloc.removesuffix(_USUAL_PORTS[parts.scheme])}"
    raise EcgNoiseError(f"--url cannot be {url!r}; give an address with no path, as https://ecg.example.org.")


def server_for(project: Project, address: Address) -> uvicorn.Server:
    names = {"localhost", "127.0.0.1", "::1", str(urlsplit(address.origin).hostname)}
    config = uvicorn.Config(
        create_app(project, names, address.origin),
        access_log=False,  # It would hold the secret links.
        log_level="warning",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=120,
        timeout_graceful_shutdown=3,
    )
    return uvicorn.Server(config)
