"""Where Windows differs. These run on any system, with its behaviour put in place of this one's."""

import os
import subprocess
import sys
from pathlib import Path

import psutil

from clv_pipeline.cli import ui
from clv_pipeline.platform.snapshots import publishing
from clv_pipeline.platform.workspace import Workspace
from tests.pipeline.helpers import running, wait_until
from tests.support import ROOT


def test_latest_moves_on_where_a_link_to_a_folder_cannot_be_replaced(tmp_path, monkeypatch):
    def replace(path, target, usual=Path.replace):
        if Path(target).is_dir():
            raise PermissionError(13, "Access is denied")
        return usual(path, target)

    (workspace := Workspace(tmp_path)).create()
    monkeypatch.setattr(Path, "replace", replace)
    for text in ("first", "second"):
        with publishing(workspace) as draft:
            (draft / "report.html").write_text(text)
        assert workspace.latest.is_symlink() and (workspace.latest / "report.html").read_text() == text
    assert sorted(each.read_text() for each in workspace.reports.glob("2*/report.html")) == ["first", "second"]


def test_a_servers_helpers_end_with_it_where_there_are_no_process_groups(monkeypatch):
    monkeypatch.delattr(os, "killpg", raising=False)
    helper = "import time; print(flush=True); time.sleep(60)"
    with running(
        sys.executable, "-c", f"import subprocess, sys; subprocess.run([sys.executable, '-c', {helper!r}])"
    ) as server:
        server.stdout.readline()
        (child,) = psutil.Process(server.pid).children()
        ui._stop(server)
    assert wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, 10)


def test_make_uses_the_scripts_folder():
    command = ["make", "--dry-run", "--always-make", "OS=Windows_NT", "run", "pytest"]
    commands = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert ".venv/Scripts/clv run" in commands and ".venv/bin" not in commands
