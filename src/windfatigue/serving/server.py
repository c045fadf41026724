"""Listening on a port."""

import errno
import os
import socket
from collections.abc import Callable

import uvicorn

from windfatigue.errors import InputError
from windfatigue.serving.access import TOKEN_VARIABLE, Access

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
        _bind(listener, address)
        # Only now, so that a wrong option is refused before seconds of imports.
        from windfatigue.registry.store import Store
        from windfatigue.serving.app import create_app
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


def _bind(listener: socket.socket, address: tuple[object, ...]) -> None:
    if os.name == "posix":  # on Windows this would let two servers share a port
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind(address)
    except OSError as error:
        host, port = address[:2]
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Choose another with --port.") from None
        raise InputError(
            f"Port {port} of {host} cannot be opened: {error.strerror}. Change --host or --port."
        ) from None
