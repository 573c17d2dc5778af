"""Sphinx's settings. The pages are plain Markdown, so what only the site needs is added here as they are read."""

import inspect
import logging
import re
import shutil
import sys
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent))

from generate import FOLDER, MODULES, documented

project = html_title = "clv"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
smartquotes = html_show_copyright = html_show_sphinx = False
highlight_language = "none"
myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
logging.getLogger("alembic").setLevel(logging.WARNING)

_API = FOLDER / "api"
_MEMBERS = """\
   :members:
   :inherited-members: BaseModel, BaseException, Component, Resolvable, str, tuple
   :exclude-members: model_config
   :show-inheritance:
"""


def _write_a_page_for_each_name(_: Any) -> None:
    shutil.rmtree(_API, ignore_errors=True)
    _API.mkdir()
    for module in MODULES:
        for name, thing in documented(module).items():
            title, directive = name.rpartition(".")[2], "autoclass" if inspect.isclass(thing) else "autofunction"
            page = f":orphan:\n\n{title}\n{'=' * len(title)}\n\n.. {directive}:: {name}\n"
            (_API / f"{_page_of(module.__name__, title)}.rst").write_text(
                page + (_MEMBERS if inspect.isclass(thing) else ""), encoding="utf-8"
            )


def _page_of(module: str, title: str) -> str:
    """Some file systems would take the class Bootstrap and the function bootstrap for one."""
    return f"{module}.{title}{'.class' if title[0].isupper() else ''}"


def _add_navigation(_: Any, page: str, source: list[str]) -> None:
    if page == "index":
        for caption, links in re.findall(r"^## (.+)\n\n((?:- .+\n)+)", source[0], re.MULTILINE):
            entries = "\n".join(re.findall(r"\]\((.+)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"
    if page == "reference/library":
        introduction, *sections = source[0].split("\n## ")
        source[0] = "\n## ".join([introduction, *map(_with_links, sections, MODULES)])


def _with_links(section: str, module: Any) -> str:
    def link(name: re.Match[str]) -> str:
        return f"| [`{name[1]}`](api/{_page_of(module.__name__, name[1])}.rst) |"

    about = inspect.getdoc(module).rpartition("The public names")[0]
    return re.sub(r"^\| `(\w+)` \|", link, section.replace("\n\n", f"\n\n{about}\n\n", 1), flags=re.MULTILINE)


def setup(app: Any) -> None:
    app.connect("builder-inited", _write_a_page_for_each_name)
    app.connect("source-read", _add_navigation)
