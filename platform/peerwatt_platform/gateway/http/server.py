"""Serve a gateway over HTTP."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import uvicorn
from starlette.applications import Starlette

from peerwatt.errors import InputError
from peerwatt_platform.gateway.http.app import create_app
from peerwatt_platform.gateway.service import Gateway


def listen(host: str = "127.0.0.1", port: int = 0) -> socket.socket:
    """Open a listening socket. Port 0 takes a free one."""
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=1024
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on {host}, port {port}: {cause}; choose another --host or --port") from None


def url_of(listener: socket.socket) -> str:
    """Return the URL at which this machine reaches a socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def server_of(app: Starlette) -> uvicorn.Server:
    """Return an HTTP server for an app. It leaves the log of requests to the app."""
    config = uvicorn.Config(
        app, log_config=None, access_log=False, server_header=False, ws="none", timeout_graceful_shutdown=10
    )
    return uvicorn.Server(config)


def serve(gateway: Gateway, listener: socket.socket, **options: Any) -> None:
    """Serve until the process is told to stop. `options` are those of `create_app`."""
    with suppress(KeyboardInterrupt):
        server_of(create_app(gateway, **options)).run([listener])


def running(gateway: Gateway, **options: Any) -> AbstractContextManager[str]:
    """Serve a gateway as `serving` does. `options` are those of `create_app`."""
    return serving(create_app(gateway, **options))


@contextmanager
def serving(app: Starlette) -> Iterator[str]:
    """Serve from a thread, on a free port of the loopback address, and yield the URL."""
    with listen() as listener:
        server = server_of(app)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        url = url_of(listener)
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.01)
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
