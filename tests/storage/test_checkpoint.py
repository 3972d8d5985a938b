import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import smchain as smc
from smchain.storage.checkpoint import Checkpoint
from tests.chains import three_state

# Three replications of an estimator that always answers {"mttf": 60}.
VERSION_1 = Path(__file__).parent / "saved" / "checkpoint_v1"
WEIBULL_V1 = VERSION_1.with_name("checkpoint_v1_weibull")


class Counting:
    """The default estimator, which is interrupted after some calls."""

    def __init__(self, most=None):
        self.calls, self.most = 0, most

    def __call__(self, paths):
        if self.calls == self.most:
            raise KeyboardInterrupt
        self.calls += 1
        return smc.fit(paths)


def run(folder, estimator=smc.fit, model=None, **options):
    options = {"times": [5], "replications": 10, "seed": 3, **options}
    return smc.study(model or three_state(), [200, 400], estimator={"fit": estimator}, checkpoint=folder, **options)


def test_an_interrupted_study_resumes_and_gives_the_same_table(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, Counting(most=13))
    resumed = run(tmp_path, counting := Counting(), seed=None)
    assert counting.calls == 20 - 13 + 2  # One replication of each design is run again, as a check.
    pd.testing.assert_frame_equal(resumed.table, run(None).table, check_exact=True)


def test_replications_are_saved_while_the_study_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("smchain.storage.checkpoint.SAVE_EVERY_SECONDS", 0)
    saved = []
    run(
        tmp_path, lambda paths: saved.append(len(Checkpoint(tmp_path).replications())) or smc.fit(paths), replications=3
    )
    assert saved == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("replications", [4, 10, 14])
def test_the_number_of_replications_may_change(tmp_path, replications):
    run(tmp_path)
    tables = (run(folder, replications=replications).table for folder in (tmp_path, None))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 4},
        {"times": [6]},
        {"level": 0.9},
        {"measures": "availability"},
        {"model": smc.SemiMarkovChain(three_state().transitions, "2", ["3"])},
        {"estimator": lambda paths: smc.fit(paths, initial="2")},
    ],
)
def test_another_study_is_refused(tmp_path, change):
    run(tmp_path, replications=2)
    with pytest.raises(smc.SmchainError, match="holds another study"):
        run(tmp_path, **change)


def test_a_damaged_file_is_named(tmp_path):
    run(tmp_path, replications=2)
    (block,) = tmp_path.glob("*.npz")
    block.write_bytes(block.read_bytes()[:200])
    with pytest.raises(smc.SmchainError, match=f"{block.name} is damaged"):
        run(tmp_path)


def test_version_1_is_read_and_a_later_one_refused(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "kept")
    result = smc.study(three_state(), 100, replications=3, estimator=lambda paths: {"mttf": 60}, checkpoint=folder)
    assert (result.seed, result.table["mean"].item(), len(list(folder.iterdir()))) == (7, 60, 2)
    (folder / "study.json").write_text(json.dumps({"format": "smchain-study", "version": 2, "seed": 7}))
    with pytest.raises(smc.SmchainError, match="version 2"):
        run(folder)


def weibull_study(folder, repair=2, **options):
    """Version 0.1.0 ran three replications of this into WEIBULL_V1, and took the times as rounded up."""
    laws = {("up", "down"): stats.weibull_min(2, scale=10), ("down", "up"): stats.weibull_min(2, scale=repair)}
    model = smc.SemiMarkovProcess({pair: (1, law) for pair, law in laws.items()}, "up", "down")
    options = {"replications": 4, "step": 0.25, "family": "weibull", **options}
    return smc.study(model, 300, checkpoint=folder, **options)


def test_an_old_checkpoint_resumes_after_its_estimator_was_corrected(tmp_path, recwarn):
    folder = shutil.copytree(WEIBULL_V1, tmp_path / "kept")
    with pytest.warns(smc.SmchainWarning, match="smchain 0.1.0.* 3 replications will be run again"):
        resumed = weibull_study(folder)
    pd.testing.assert_frame_equal(resumed.table, weibull_study(None, seed=5).table, check_exact=True)
    (superseded,) = folder.glob("superseded-*")
    assert all((superseded / old.name).read_bytes() == old.read_bytes() for old in WEIBULL_V1.iterdir())
    pd.testing.assert_frame_equal(weibull_study(folder).table, resumed.table, check_exact=True)
    assert not [each for each in recwarn if "run again" in str(each.message)]


@pytest.mark.parametrize("change", [{"family": "lognormal"}, {"seed": 6}, {"measures": "mttr"}, {"repair": 4}])
def test_an_old_checkpoint_of_another_study_is_refused_and_left_alone(tmp_path, change):
    folder = shutil.copytree(WEIBULL_V1, tmp_path / "kept")
    with pytest.raises(smc.SmchainError, match="holds another study"):
        weibull_study(folder, **change)
    assert all(path.read_bytes() == (WEIBULL_V1 / path.name).read_bytes() for path in folder.iterdir())
