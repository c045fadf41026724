"""One command at a time runs a sweep, among all the machines that share Optuna's database.

Its holder counts up in a row there. Another command watches that count, so no clocks are compared.
Optuna's own heartbeat needs `study.optimize`, and does not keep a second command out.
"""

import logging
import threading
import time
from contextlib import suppress
from typing import Any, Self
from uuid import uuid4

import psutil
import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError, IntegrityError, SQLAlchemyError

from windfatigue.cluster.interrupts import uninterrupted
from windfatigue.registry.store import StoreError, has_died, this_process

logger = logging.getLogger(__name__)

_BEAT_SECONDS = 1.0
_SILENT_SECONDS = 30.0
# For a process that seems to have died here, but may be on another machine of the same name.
_SILENT_BEATS = 3

_LEASES = sql.Table(
    "windfatigue_leases",
    sql.MetaData(),
    sql.Column("sweep", sql.String(512), primary_key=True),
    # Lines: the process, its user, and a token.
    sql.Column("holder", sql.Text, nullable=False),
    sql.Column("beats", sql.Integer, nullable=False),
)


class Lease:
    """A context manager that holds the sweep, or says who does."""

    def __init__(self, engine: sql.Engine, sweep: str) -> None:
        # A machine that died within a transaction would keep the row locked.
        self._engine = engine.execution_options(isolation_level="AUTOCOMMIT")
        self._sweep = sweep
        self._holder = "\n".join([this_process(), psutil.Process().username(), uuid4().hex])
        self._row = _LEASES.c.sweep == sweep
        self._own = self._row & (_LEASES.c.holder == self._holder)
        self._renewed = 0.0
        self._released = threading.Event()
        self._beating = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        try:
            _LEASES.create(self._engine, checkfirst=True)
        except DBAPIError:  # another command may have been first
            _LEASES.create(self._engine, checkfirst=True)
        while not self._acquire():
            pass
        self._beating.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._beating.join(_SILENT_SECONDS)
        with suppress(SQLAlchemyError):  # the next command finds it silent
            self._write(_LEASES.delete().where(self._own))

    def confirm(self) -> None:
        """Call it before writing: this machine may have slept, and been taken for dead."""
        now = time.time()  # the monotonic clock sleeps too
        if abs(now - self._renewed) > 2 * _BEAT_SECONDS and not self._renew():
            raise StoreError(
                f"Another command has taken the sweep {self._sweep} over, as this one was silent "
                f"for {_SILENT_SECONDS:g} s. The finished trials are kept. Let that one finish."
            )

    def _acquire(self) -> bool:
        """False if the row changed hands meanwhile."""
        if (seen := self._read()) is None:
            with suppress(IntegrityError):
                new = _LEASES.insert().values(sweep=self._sweep, holder=self._holder, beats=0)
                return self._write(new)
            return False
        process, user, _ = seen.holder.split("\n")
        seconds = _SILENT_BEATS * _BEAT_SECONDS
        if process != this_process() and not has_died(process):
            seconds = _SILENT_SECONDS
            text = "A command of %s holds this sweep. If it is silent for %g s, this one goes on."
            logger.info(text, user, seconds)
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(_BEAT_SECONDS / 4)
            if (now := self._read()) is None or now.holder != seen.holder:
                return False
            if now.beats != seen.beats:
                raise StoreError(
                    f"The sweep {self._sweep} is running already, started by {user}. Wait for it; "
                    "for more speed, stop it and start it again with sweep.workers=N."
                )
        silent = self._row & (_LEASES.c.holder == seen.holder) & (_LEASES.c.beats == seen.beats)
        return self._write(_LEASES.update().where(silent).values(holder=self._holder))

    def _beat(self) -> None:
        while not self._released.wait(_BEAT_SECONDS):
            with suppress(SQLAlchemyError):  # `confirm` reports a failure that lasts
                self._renew()

    def _renew(self) -> bool:
        began = time.time()
        if held := self._write(_LEASES.update().where(self._own).values(beats=_LEASES.c.beats + 1)):
            self._renewed = began
        return held

    def _read(self) -> sql.Row[Any] | None:
        with self._engine.connect() as connection:
            return connection.execute(_LEASES.select().where(self._row)).first()

    @uninterrupted()
    def _write(self, statement: sql.Executable) -> bool:
        """Whether it met a row. Some drivers count -1 for an insert."""
        with self._engine.connect() as connection:
            return connection.execute(statement).rowcount != 0
