from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "tutorials").glob("*.ipynb"))


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One kernel serves all notebooks, since importing PennyLane takes a third of their time."""
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(cwd=tmp_path_factory.mktemp("tutorials"))
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_is_saved_with_its_outputs(path, kernel):
    notebook = pytest.importorskip("nbformat").read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for extra in "torch", "qiskit_aer", "sklearn":
        if any(extra in cell.source for cell in code):
            pytest.importorskip(extra)
    assert all(cell.execution_count for cell in code)
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
    for source in ["%reset -f", *(cell.source for cell in code)]:
        reply = kernel.execute_interactive(source, output_hook=lambda _: None, timeout=600)
        assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
