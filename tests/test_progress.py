import logging
import sys

from windfatigue import progress


def test_long_work_says_how_far_it_is(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with caplog.at_level(logging.INFO, "windfatigue"):
        assert list(progress.track("ab", "Reading", 2)) == ["a", "b"]
    assert caplog.messages == ["Reading: 1 of 2", "Reading: 2 of 2"]


def test_a_terminal_gets_bars_that_nest_and_keep_text_as_text(monkeypatch, caplog, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with caplog.at_level(logging.INFO, "windfatigue"):
        for _ in progress.track(range(2), "[bold]Outer", 2):
            list(progress.track(range(2), "Inner", 2))
    written = capsys.readouterr()
    assert "[bold]Outer" in written.err
    assert not written.out and not caplog.messages
