"""What the command loads and how much work it does, counted rather than timed."""

import subprocess
import sys
from pathlib import Path

import smchain

DEMO = Path(smchain.__file__).parents[1] / "datasets" / "pump_fleet.csv"
SLOW_IMPORTS = {"numba", "formulaic", "statsmodels", "scipy.stats", "scipy.optimize", "scipy.integrate"}


def loaded_by(*arguments):
    code = "import sys; from smchain.cli.main import main; assert not main(); print(*sys.modules)"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split())


def test_a_short_log_loads_nothing_slow(tmp_path):
    rows = [f"u{row % 3},2024-01-{row + 1:02} 08:00,2024-01-{row + 1:02} {9 + row % 7:02}:10" for row in range(20)]
    (log := tmp_path / "log.csv").write_text("\n".join(["unit,start,end", *rows]))
    loaded = loaded_by("fit", log)
    assert "pandas" in loaded
    assert not loaded & {*SLOW_IMPORTS, "matplotlib"}


def test_the_demo_and_its_report_need_no_compiler(tmp_path):
    loaded = loaded_by("fit", DEMO, "--out", tmp_path / "out")
    assert "matplotlib" in loaded
    assert not loaded & SLOW_IMPORTS
