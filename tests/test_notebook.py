"""The example notebook, in a real Jupyter kernel."""

import xml.etree.ElementTree as ElementTree

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT


def test_the_notebook_runs_and_shows_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "example.ipynb", as_version=4)
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    network, plan, result, loads, flow = (
        cell.outputs[-1] for cell in notebook.cells if cell.cell_type == "code"
    )
    for shown in (network, plan):
        assert "(2, 2)" in "".join(ElementTree.fromstring(shown.data["image/svg+xml"]).itertext())
    assert "<svg" in plan.data["text/html"] and "<table" in plan.data["text/html"]
    assert "Verdict: pass" in result.data["text/html"]
    assert loads.text.endswith("fail\n")
    assert float(flow.data["text/plain"]) == pytest.approx(20e6, rel=0.01)
