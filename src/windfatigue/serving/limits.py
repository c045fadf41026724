"""The largest request that is answered, and how any request is refused."""

from http import HTTPStatus

from windfatigue.errors import InputError

MOST_BYTES = 32 * 2**20
# Of time histories, also the instants that are predicted.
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
