"""What is shown while a refresh runs."""

import io
import re
import sys
import time

from clv_pipeline.cli.display import progress_shown
from clv_pipeline.platform import progress


def test_a_terminal_shows_the_share_done_the_time_elapsed_and_the_step(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stdout", screen := Terminal())
    monkeypatch.setattr("rich._console", None)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with progress_shown(time.perf_counter() - 65):
        progress.report(progress.OVERALL, 3, 12)
        progress.report("Fitting BG/NBD", 2, 6)
        deadline = time.monotonic() + 30
        while "2 of 6" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.05)
    assert re.search(r"25% 0:01:\d\d Fitting BG/NBD, 2 of 6", re.sub(r"\x1b\[[\d;?]*\w", "", screen.getvalue()))


def test_a_log_gets_a_line_for_each_step_with_its_seconds(capsys, monkeypatch):
    moments = iter([103.0, 104.5, 105.0])
    monkeypatch.setattr("clv_pipeline.cli.display.time", type("Clock", (), {"perf_counter": lambda: next(moments)}))
    with progress_shown(100.0):
        for step, done, total in [("Reading", 0, 1), (progress.OVERALL, 1, 2), ("Reading", 1, 1)]:
            progress.report(step, done, total)
        for done in (0, 1, 2, 2):
            progress.report("Fitting", done, 2)
    assert capsys.readouterr().out.strip().splitlines() == [
        "Reading ... 3.0 s",
        "Fitting ... 1.5 s",
        "Refreshed in 5.0 s",
    ]
