import nbformat
import pytest
from nbclient import NotebookClient

from tests.commands import ROOT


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
