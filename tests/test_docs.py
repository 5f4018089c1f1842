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
from tests.commands import run

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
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


def test_the_spreadsheet_tutorial_ends_in_a_plan_that_meets_its_limit_and_all_demand(workspace):
    run("new", "energy", "my-case")
    page = (ROOT / "docs" / "spreadsheets.md").read_text("utf-8")
    with open("my-case/case.toml", "a", encoding="utf-8") as case:
        case.write(re.search(r"```toml(.*?)```", page, re.S)[1])
    result = mh.solve(mh.load("my-case"), mh.Full(n_jobs=1))
    assert result.profiles["met"].all() and result.profiles["value"].min() > 0
    assert result.costs.groupby("function")["expected"].sum().get("unserved", 0) < 1
    assert "expands" not in result.summary() and "spending limit" not in result.summary()


def test_the_reference_lists_every_public_name_once():
    rows = re.findall(r"^\|.*", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert sorted(re.findall(r"`(\w+)`", "".join(rows))) == sorted([*mh.__all__, "extend"])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_describes_its_parameters(name):
    public = PUBLIC[name]
    assert ">>>" in public.__doc__
    if inspect.isclass(public) and issubclass(public, BaseException):
        return
    text = inspect.cleandoc(public.__doc__)
    if "\nAttributes\n" not in text:  # what users get, and do not make
        entries = text.partition("\nParameters\n")[2]
        described = re.findall(r"\w+", " ".join(re.findall(r"^[\w*][\w*, ]*", entries, re.M)))
        assert set(inspect.signature(public).parameters) <= set(described)


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_without_outputs(path, workspace, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # the other core is another test's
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
