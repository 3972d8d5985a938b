"""What the command loads and how much work it does, counted rather than timed."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smchain
from smchain.errors import LimitError
from smchain.models.semi_markov import kernel
from smchain.numerics import products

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


def every_transition(states):
    rng = np.random.default_rng(states)
    visited = rng.integers(1, states, 100 * states**2).cumsum() % states
    path = np.repeat(visited, rng.integers(1, 9, len(visited)))
    return smchain.fit(smchain.Trajectories.from_sequences([path.tolist()]), down=[1])


def test_transforms_follow_the_states_and_not_the_transitions(monkeypatch):
    transformed, rfft = [], products.fft.rfft
    monkeypatch.setattr(products.fft, "rfft", lambda rows, size: transformed.append(len(rows)) or rfft(rows, size))
    left, right = np.random.default_rng(0).random((2, 12, 5000))
    pairs = np.divmod(np.arange(144), 12)
    result = products.convolve(left, right, *pairs)
    assert sum(transformed) == 24
    for row in (0, 77, 143):
        np.testing.assert_allclose(result[row], np.convolve(left[row // 12], right[row % 12])[:5000], rtol=1e-9)


def test_default_times_stay_within_the_limit_and_only_chosen_ones_are_refused(monkeypatch):
    fit = every_transition(6)
    monkeypatch.setattr(kernel, "MOST_CELLS", 36 * 41)
    text = " ".join(str(fit.summary()).split())
    assert "figures over time stop at 40" in text
    assert "Expected failures" in text
    with pytest.raises(LimitError, match="6 states and 30 transitions is 40"):
        fit.summary(at=[41])
