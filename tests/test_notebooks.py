"""Each notebook runs in Jupyter, and each exercise accepts its printed solution and no other answer."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "docs" / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
EXERCISES = runpy.run_path(str(FOLDER / "exercises.py"))
UNANSWERED = re.compile(r"answer = None.*\n")


def exercises(notebook):
    """Each exercise's cell, with the code of the solution that follows it."""
    for cell, following in zip(notebook.cells, notebook.cells[1:], strict=False):
        if "exercise" in cell.metadata.get("tags", ()):
            yield cell, re.search(r"```python\n(.*)```", following.source, re.DOTALL)[1]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Execute a notebook. All share one kernel, which then imports the solvers once, but none sees another's names."""
    with pytest.MonkeyPatch.context() as patch:
        # Jupyter then starts this interpreter, and not one that the user has registered as python3.
        for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
            patch.setenv(variable, str(tmp_path_factory.mktemp("jupyter")))
        client = NotebookClient(nbformat.v4.new_notebook(), kernel_name="python3", coalesce_streams=True)

        def execute(notebook):
            notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
            client.nb = notebook
            for index, cell in enumerate(notebook.cells):
                client.execute_cell(cell, index)

        with client.setup_kernel(cwd=str(FOLDER)):
            yield execute


@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
@pytest.mark.long
def test_the_notebook_runs_and_its_solutions_are_accepted(file, run):
    notebook = nbformat.read(file, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    # The solutions run last, so the lesson is shown not to depend on them.
    solved = [nbformat.v4.new_code_cell(code + UNANSWERED.sub("", cell.source)) for cell, code in exercises(notebook)]
    notebook.cells += solved
    run(notebook)
    assert len(solved) >= 3
    assert [cell.outputs[-1].text for cell, _ in exercises(notebook)] == ["Not answered yet.\n"] * len(solved)
    assert [cell.outputs[-1].text for cell in solved] == ["Correct.\n"] * len(solved)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2
    verdicts = re.findall(r"<strong>(\w+):", "".join(output.get("data", {}).get("text/html", "") for output in outputs))
    assert set(verdicts) <= {"Verified"}


def test_every_answer_has_an_exercise_and_a_wrong_one_gets_a_hint(capsys):
    cells = [cell for file in NOTEBOOKS for cell, _ in exercises(nbformat.read(file, as_version=4))]
    assert [re.search(r'check\("(.*?)"', cell.source)[1] for cell in cells] == list(EXERCISES["ANSWERS"])
    for exercise, (answer, _, hint) in EXERCISES["ANSWERS"].items():
        EXERCISES["check"](exercise, 1.05 * answer)
        EXERCISES["check"](exercise, [answer])
        assert capsys.readouterr().out == f"Not yet. {hint}\nNot yet. The answer is a single number.\n"
