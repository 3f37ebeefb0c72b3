"""The code in the README and the manual runs, with the assertions that it makes."""

import math
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CODE = {
    page.name: "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8")))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
NEEDS = {"mpi.md": "petsc4py", "plots.md": "matplotlib"}
GALLERIES = "gallery.md", "gallery-papers.md"
PAGES = [name for name, code in CODE.items() if code and name not in ("README.md", *GALLERIES)]


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page == "recipes.md")) for page in PAGES]
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    if page in NEEDS:
        pytest.importorskip(NEEDS[page])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {}
    exec(CODE[page], names)
    assert "solve" in names


@pytest.mark.slow
@pytest.mark.parametrize("name", GALLERIES)
def test_each_block_of_a_gallery_draws_its_picture(name, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.chdir(ROOT)
    page, names = (ROOT / "docs" / name).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"(?s)```python\n(.*?)```\s*!\[.*?\]\((.*?)\)", page)
    assert len(blocks) == page.count("```python") > 0
    pyplot.close("all")
    for code, image in blocks:
        exec(code, names)
        assert len(pyplot.get_fignums()) == 1 and all(ax.has_data() for ax in pyplot.gcf().axes)
        assert (ROOT / "docs" / image).is_file()
        pyplot.close()


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook(tmp_path):
    """The last two cells show a solution, and make a call that counts as long from its start, with no warning."""
    nbclient, v4 = pytest.importorskip("nbclient"), pytest.importorskip("nbformat").v4
    blocks = re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"))
    long_call = "import opspace.progress\nopspace.progress._QUIET_SECONDS = 0\nsolve(*poisson, tol=1e-6);"
    notebook = v4.new_notebook(cells=list(map(v4.new_code_cell, [*blocks, "potential", long_call])))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert re.search(r"degree \d+ .* error estimate \d", notebook.cells[-2].outputs[0].data["text/plain"])
    assert not any(output.output_type == "stream" for output in notebook.cells[-1].outputs)


@pytest.mark.slow
def test_the_readme_prints_what_it_says(capsys):
    """The capacitance of two circles is known from bipolar coordinates."""
    exec(CODE["README.md"], {})
    assert f"# {capsys.readouterr().out}" in CODE["README.md"]
    assert f"# {2 * math.pi / math.acosh((1 + 0.2**2 - 0.5**2) / 0.4):.9f}" in CODE["README.md"]


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"(?m)^.*/pytest$", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8")
