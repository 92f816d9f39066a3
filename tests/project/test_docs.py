"""Run the Python in the README and the docs: a page's blocks in order, in one namespace."""

import ast
import re
import sys
import textwrap
import types
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^(?P<skip> *<!-- not run: [^\n]+ -->\n+)? *```python\n(?P<code>.*?)^ *```", re.M | re.S)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]


def is_our_import(node):
    names = [node.module] if isinstance(node, ast.ImportFrom) else [one.name for one in getattr(node, "names", [])]
    return any(name.split(".")[0] == "chirpband" for name in names)


def run_page(text, name, namespace):
    """Of a block under ``<!-- not run: reason -->``, only the syntax and the imports from chirpband are checked."""
    for block in BLOCK.finditer(text):
        tree = ast.parse("\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"]), name)
        if block["skip"]:
            tree.body = list(filter(is_our_import, tree.body))
        exec(compile(tree, name, "exec"), namespace)
    return namespace


def test_blocks_share_a_namespace_and_marked_ones_only_import():
    marked = "<!-- not run: slow -->\n```python\nfrom chirpband import YEAR\nx = 5\n```\n"
    namespace = run_page(f"```python\nx = 1\n```\n{marked}```python\ny = x + 1\n```\n", "page", {})
    assert namespace["y"] == 2
    assert "YEAR" in namespace
    with pytest.raises(ImportError):
        run_page(marked.replace("YEAR", "MONTH"), "page", {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("page")  # Its classes can then be pickled.
    monkeypatch.setitem(sys.modules, "page", module)
    run_page(page.read_text("utf-8"), str(page), vars(module))
    for name, suite in list(vars(module).items()):
        if name.startswith("Test"):
            for test in (test for test in dir(suite) if test.startswith("test_")):
                getattr(suite(), test)()
        elif name.startswith("test_"):
            suite()
