import pytest

from windfatigue.errors import InputError, redacted, require_format


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("postgresql://ann:s3cret@db:5432/x", "postgresql://ann:***@db:5432/x"),
        ("at https://ann:p@ss/word@host failed", "at https://ann:***@host failed"),
        ("postgresql://db/x?user=ann&password=s3cret", "postgresql://db/x?user=ann&password=***"),
        ("tcp://127.0.0.1:8786 and wake.nrel5mw@3", "tcp://127.0.0.1:8786 and wake.nrel5mw@3"),
    ],
)
def test_passwords_are_taken_out_of_uris(text, shown):
    assert redacted(text) == shown


def test_a_later_format_is_refused_with_the_remedy():
    require_format("x", 1, 2)
    with pytest.raises(InputError, match=r"version 3.*Upgrade"):
        require_format("x", 3, 2)
    with pytest.raises(InputError, match="no valid format version"):
        require_format("x", None, 2)
