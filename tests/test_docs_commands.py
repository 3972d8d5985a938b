"""Every `smchain` command line in the README and the manual runs.

A page's lines run in order in one folder. It holds the bundled datasets, what the page's Python examples write, the
public files that a line names, and a stand-in for each of the reader's own files.
"""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import smchain as smc
from smchain.cli.main import main
from tests.test_docs import PAGES, ROOT, examples, name

DEMO = smc.datasets.path("pump_fleet.csv")
STAND_INS = {
    "FILE": lambda path: shutil.copy(DEMO, path),
    "export.xlsx": lambda path: pd.read_csv(DEMO).to_excel(path, index=False),
    "plant.toml": lambda path: shutil.copy(smc.datasets.path("deferred_repair.toml"), path),
}
PUBLIC_FOLDERS = ("real_logs", "field_data", "system_models")


def commands(page):
    """The words of each line in a block of code, and of each quoted in the text that names a file."""
    text = page.read_text().replace("\\\n", " ")
    blocks = re.findall(r"^```(?:sh|console|bash|shell)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    lines = re.findall(r"^(?:\$ )?(?:\S*/)?smchain (.*)", "\n".join(blocks), re.MULTILINE)
    lines += re.findall(r"`smchain (\w+ (?:FILE|[\w/-]+\.\w+)[^`]*|(?:\w+ )?--help)`", text)
    return [shlex.split(line, comments=True) for line in lines]


def provide(file, page, request):
    if file in STAND_INS:
        return STAND_INS[file](file)
    if (ROOT / "datasets" / file).exists():
        return shutil.copy(ROOT / "datasets" / file, file)
    if any(file in example for example in examples(page)):
        namespace = {"__name__": "__main__"}
        for example in examples(page):
            exec(example, namespace)
            if Path(file).exists():
                return None
    absent = []
    for fixture in PUBLIC_FOLDERS:
        try:
            for found in request.getfixturevalue(fixture).rglob(file):
                return shutil.copy(found, file)
        except pytest.skip.Exception as skipped:
            absent.append(skipped)
    if absent:
        raise absent[0]
    raise AssertionError(f"Nothing provides {file}. Have an example write it, or add it to STAND_INS.")


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=name)
def test_command_lines_run(page, tmp_path, monkeypatch, request, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "datasets", "datasets")
    for words in commands(page):
        if "--help" in words or "--version" in words:
            with pytest.raises(SystemExit, match="0"):
                main(words)
            continue
        for file in (words[1], *(words[at + 1] for at, word in enumerate(words) if word == "--roster")):
            if not Path(file).exists():
                provide(file, page, request)
        # A study's thousand replications, and its workers, would show nothing more.
        status = main([*words, "--replications", "10", "--workers", "1"] if words[0] == "study" else words)
        printed = capsys.readouterr()
        assert status == 0, f"smchain {shlex.join(words)}\n{printed.err}"
        assert printed.out or printed.err


def test_no_line_escapes():
    for page in PAGES:
        written = re.findall(r"^(?:\$ )?smchain (?:fit|analyze|simulate|study) ", page.read_text(), re.MULTILINE)
        assert len(commands(page)) >= len(written), name(page)
