"""Every notebook runs on the bundled sample, and is committed with its outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@each_notebook
def test_runs_on_the_sample(path, tmp_path, monkeypatch):
    monkeypatch.delenv("BAYESMORT_HMD", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, kernel_name="python3").execute(cwd=str(tmp_path))
    assert "sample" in str([output.get("text") or output.get("data") for output in outputs(notebook)])


@each_notebook
def test_committed_outputs_are_whole_credited_and_portable(path):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    assert "error" not in {output.output_type for output in outputs(notebook)}
    assert "Human Mortality Database" in path.read_text(encoding="utf-8")
    texts = [
        output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs(notebook)
    ]
    assert not re.findall(r"(?<![\w.])/(?:home|root|tmp|work|Users)/\S+", "".join(texts))
