import errno
import signal
import sqlite3
import time

import pytest

from windfatigue.cli.app import failures_explained
from windfatigue.errors import InputError


def told(capsys, action):
    with pytest.raises(SystemExit) as ended, failures_explained():
        action()
    return ended.value.code, capsys.readouterr().err


def raising(error, cause=None):
    def action():
        raise error from cause

    return action


@pytest.mark.parametrize(
    ("error", "cause", "message"),
    [
        (InputError("At postgresql://ann:s3cret@db/x"), None, "ann:***@db"),
        (OSError(errno.ENOSPC, "Full", "a/.partial-00ff00ff-b.csv"), None, "a/b.csv: The disk is"),
        (OSError(errno.ENOSPC, "Full", "source", None, "copy"), None, "Error: copy: The disk"),
        (RuntimeError("Could not commit"), OSError(errno.EDQUOT, "Quota"), "Free some space"),
        (OSError("4096 requested and 100 written"), None, "Free some space"),
        (PermissionError(errno.EACCES, "Denied", "b.csv"), None, "b.csv: Denied. Check its perm"),
        (MemoryError(), None, "not enough memory"),
    ],
)
def test_what_a_user_can_mend_gets_one_message(capsys, error, cause, message):
    code, err = told(capsys, raising(error, cause))
    assert code == 2 and message in err and err.count("\n") == 1


def test_a_full_database_is_a_full_disk(capsys):
    def fill():
        database = sqlite3.connect(":memory:")
        database.executescript("CREATE TABLE t (x); PRAGMA max_page_count = 2")
        database.execute("INSERT INTO t VALUES (zeroblob(100000))")

    assert "The disk is full" in told(capsys, fill)[1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_stays_one_when_a_library_disguises_it(capsys, number):
    def load_library():
        try:
            signal.raise_signal(number)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    before = signal.signal(number, signal.default_int_handler)
    try:
        code, err = told(capsys, load_library)
    finally:
        assert signal.signal(number, before) is signal.default_int_handler
    assert code == 130 and "Interrupted" in err


def test_an_interruption_inside_a_finaliser_is_not_lost(capsys):
    class Connection:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work():
        Connection()
        for _ in range(3000):
            time.sleep(0.01)

    code, err = told(capsys, work)
    assert code == 130 and "Traceback" not in err


def test_a_fault_of_ours_keeps_its_traceback():
    with pytest.raises(ZeroDivisionError), failures_explained():
        raise ZeroDivisionError
