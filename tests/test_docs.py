"""The manual's examples and the notebooks run, and the links lead somewhere."""

import doctest
import inspect
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import matheur as mh
from matheur import extend

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {p: re.findall(r"^```python\n(.*?)^```", p.read_text("utf-8"), re.M | re.S) for p in PAGES}
PUBLIC = {name: getattr(home, name) for home in (extend, mh) for name in home.__all__}


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLES[page]], ids=lambda page: page.name)
def test_examples_run(page, workspace):
    namespace = {"__name__": "example"}
    for example in EXAMPLES[page]:
        exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in mh.__all__:
        assert getattr(mh, name).__doc__
        assert f"`{name}" in reference


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_without_outputs(path, workspace):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": workspace}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("text/html" in output.get("data", ()) for output in outputs)
    plots = sum("plot(" in cell.source for cell in notebook.cells)
    assert sum("image/svg+xml" in output.get("data", ()) for output in outputs) == plots
    assert not any("MatheurWarning" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("name", [*PUBLIC, "extend"])
def test_the_examples_in_a_docstring_run(name, workspace):
    public = PUBLIC.get(name, extend)
    names = {**vars(inspect.getmodule(public)), "mh": mh}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(public, name, globs=names):
        runner.run(example)
    assert not runner.failures
