import re
import shlex

import pytest
import typer

from clv_pipeline.cli import app
from clv_pipeline.config import Settings
from clv_pipeline.outputs import contents
from clv_pipeline.platform.request import Request
from docs import generate
from tests.support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example, shown in re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text(), re.DOTALL):
        exec(example, names)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()
    assert names["fit"].converged


def anchors_in(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors_in(target)), f"{file}#{anchor}"


@pytest.mark.parametrize("page", [page for page in PAGES if "```toml" in page.read_text()], ids=lambda page: page.name)
def test_example_settings_are_valid(page, tmp_path):
    for example in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL):
        (tmp_path / "clv.toml").write_text(example)
        assert Request(str(tmp_path), config="clv.toml").settings() != Settings()


def test_example_commands_parse():
    lines = [line for page in PAGES for line in re.findall(r"^(?:    )?clv (\w.*)", page.read_text(), re.MULTILINE)]
    commands = typer.main.get_command(app).commands
    examples = [words for line in lines if (words := shlex.split(line, comments=True))[0] in commands]
    for name, *arguments in examples:
        overrides = commands[name].make_context(name, arguments).params.get("overrides")
        Request(".", overrides=tuple(overrides or ())).settings()
    assert len(examples) >= 5


def test_the_reference_is_up_to_date():
    stale = [name for name, text in generate.pages().items() if (generate.FOLDER / name).read_text() != text]
    assert stale == [], "Run: python docs/generate.py"


def test_the_index_lists_every_page():
    listed = {DOCS / target for target in re.findall(r"\]\((.+)\)", (DOCS / "index.md").read_text())}
    assert listed == set(PAGES) - {ROOT / "README.md", DOCS / "index.md"}


def test_the_listed_reasons_and_steps_are_those_that_the_code_gives():
    source = "".join(each.read_text() for each in (ROOT / "clv_pipeline").rglob("*.py") if each.name != "contents.py")
    names = [name for key in (*contents.SET_ASIDE, *contents.CHANGES) for name in key.split(", ")]
    assert [name for name in names if f'"{name}"' not in source and f"{name}=" not in source] == []
