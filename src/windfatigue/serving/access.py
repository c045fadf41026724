"""Who may ask, how much, and how a request is refused."""

import base64
import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import urlsplit

from windfatigue.errors import InputError

MOST_BYTES = 32 * 2**20
# Of time histories, also the samples that are predicted.
MOST_ROWS = 200_000
MOST_FIELDS = 1_000
MOST_CELLS = 10_000_000
MOST_RECORDS = 1_000
# Seconds without a byte of a body that has begun.
LONGEST_PAUSE = 30


class RefusalError(InputError):
    """Bad input that has another status than 400."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


def require_at_most(count: float, most: int, what: str) -> None:
    if count > most:
        raise RefusalError(
            HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            f"The request has more than {most:,} {what}, which is the limit. "
            "Split it, or give the file to `windfatigue predict`.",
        )


def require_shape(rows: int, fields: int) -> None:
    require_at_most(rows, MOST_ROWS, "rows")
    require_at_most(fields, MOST_FIELDS, "fields")
    require_at_most(rows * fields, MOST_CELLS, "cells")


TOKEN_VARIABLE = "WINDFATIGUE_SERVE_TOKEN"
_SHORTEST_TOKEN = 16
_MAKE_ONE = '`python -c "import secrets; print(secrets.token_hex(24))"` makes one.'


class Access:
    def __init__(self, address: str, token: str | None) -> None:
        """`address` is the one that the server listens on."""
        token = (token or "").strip()
        if not token and not is_loopback(address):
            raise InputError(
                f"Other machines can reach {address}, so it needs a token in {TOKEN_VARIABLE}. "
                + _MAKE_ONE
            )
        if token and (len(token) < _SHORTEST_TOKEN or not token.isascii()):
            raise InputError(
                f"{TOKEN_VARIABLE} must have at least {_SHORTEST_TOKEN} ASCII characters. "
                + _MAKE_ONE
            )
        self._digest = _digest(token.encode()) if token else None
        self.needs_token = bool(token)

    def check(self, headers: Mapping[str, str], public: bool = False) -> None:
        """A page that rebinds its own name to this machine has the wrong Host, and no token."""
        if self._digest is None:
            try:
                host = urlsplit(f"//{headers.get('host', '')}").hostname or ""
            except ValueError:
                host = ""
            if not is_loopback(host):
                raise RefusalError(
                    HTTPStatus.FORBIDDEN,
                    "The Host header must be localhost or a loopback address. To serve under "
                    f"another name, start the server with a token in {TOKEN_VARIABLE}.",
                )
        elif not public:
            offered = _digest(_offered(headers.get("authorization", "")))
            if not hmac.compare_digest(offered, self._digest):
                raise RefusalError(
                    HTTPStatus.UNAUTHORIZED,
                    "The token is missing or wrong. Send it as 'Authorization: Bearer TOKEN'.",
                )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _offered(authorization: str) -> bytes:
    """A bearer's token, or the password of basic authentication, which is what a browser sends."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode()
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return b""


def _digest(token: bytes) -> bytes:
    """Of one length, so that the time of a comparison does not tell the token's either."""
    return hashlib.sha256(token).digest()
