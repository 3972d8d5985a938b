"""The examples in the README, the manual and the notebooks run, and the links lead somewhere."""

import inspect
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import smchain as smc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "datasets/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def name(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, example in enumerate(examples(page), 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)
    assert "smc" in namespace


def test_the_tutorial_quotes_what_is_printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(TUTORIAL)), {})
    shown = capsys.readouterr().out + Path("pumps.csv").read_text()
    quoted = "".join(re.findall(r"^```text\n(.*?)^```", TUTORIAL.read_text(), re.MULTILINE | re.DOTALL))
    assert [line for line in quoted.splitlines() if " ".join(line.split()) not in " ".join(shown.split())] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_front_page_lists_every_page():
    front = ROOT / "docs/index.md"
    listed = {(front.parent / target).resolve() for target in re.findall(r"\]\(([^)#]+)\)", front.read_text())}
    assert {path.resolve() for path in PAGES[1:] + NOTEBOOKS} - listed == {front.resolve()}


def test_the_reference_shows_each_public_name_once():
    text = "\n".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))
    packages = " ".join(re.findall(r"^```\{public-names\} (.*)", text, re.MULTILINE)).split()
    for public in smc.__all__:
        module = inspect.getmodule(getattr(smc, public)).__name__
        assert sum(f"{module}.".startswith(f"smchain.{package}.") for package in packages) == 1, public


def test_the_reference_gives_the_arguments_of_each_class_that_users_build():
    built = set(re.findall(r"\bsmc\.([A-Z]\w+)\(", "".join(path.read_text() for path in PAGES + NOTEBOOKS)))
    for name in smc.__all__:
        public = getattr(smc, name)
        if (
            inspect.isclass(public)
            and not issubclass(public, Exception)
            and (name in built or "Args:" in public.__doc__)
        ):
            described = re.findall(r"^    ([\w*, ]+):", inspect.getdoc(public).partition("Args:")[2], re.MULTILINE)
            assert set(inspect.signature(public).parameters) <= set(re.findall(r"\w+", " ".join(described))), name


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    stored = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in stored), "Store the notebook with its outputs."
    monkeypatch.setenv("SMCHAIN_QUICK", "1")
    # The kernel is started as `python`, which must be this one.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in stored for output in cell.outputs)
