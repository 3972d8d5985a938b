"""Studies and fits on a real Dask cluster, on loopback."""

import joblib
import pandas as pd
import pytest

import smchain as smc
from tests.chains import three_state

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

OUTAGES = {"unit": "unit", "start": "start", "end": "end", "window": (0, 150), "step": 1}


@pytest.fixture(scope="module")
def client():
    address = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # With no dashboard the scheduler still serves its status over HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **address) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def intervals():
    return three_state().simulate(150, units=24, seed=2).to_intervals().astype({"state": str})


def partitioned(frame, parts=3):
    groups = [frame[frame["unit"] % parts == part] for part in range(parts)]
    return dd.from_map(lambda part: groups[part], range(parts), meta=frame[:0])


def assert_same_fit(fit, whole):
    for name in ("states", "down", "initial", "units", "sojourns", "censored", "failures"):
        assert getattr(fit, name) == getattr(whole, name), name
    for measure in (lambda f: f.reliability([5, 50]), lambda f: f.mttr(), lambda f: f.transition_matrix()):
        pd.testing.assert_frame_equal(measure(fit).to_frame(), measure(whole).to_frame(), rtol=1e-12)


def test_one_worker_two_workers_and_dask_give_the_same_table(client):
    def table(**options):
        estimators = {"default": {}, "own": lambda paths: smc.fit(paths).model}
        design = {"measures": ["reliability", "mttf"], "times": [5, 50], "replications": 12, "seed": 4}
        return smc.study(three_state(), [100, 800], estimator=estimators, **design, **options).table

    alone = table(workers=1)
    pd.testing.assert_frame_equal(table(workers=2), alone, check_exact=True)
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
        pd.testing.assert_frame_equal(table(), alone, check_exact=True)
    assert len(stream.data) == 24


def test_a_bootstrap_is_the_same_on_dask(client):
    fit = smc.fit(three_state().simulate(1000, seed=1))
    alone = fit.mttf(method="bootstrap", resamples=99)
    with joblib.parallel_config(backend="dask"):
        spread_out = fit.mttf(method="bootstrap", resamples=99, workers=None)
    assert (spread_out.lower, spread_out.upper) == (alone.lower, alone.upper)


@pytest.mark.parametrize(
    "options", [{}, {"first_sojourn": "ongoing"}, {"first_age": {3: 1, 4: 2}}, {"family": "geometric"}]
)
def test_partitions_give_the_fit_of_the_whole_log(client, intervals, options):
    read = {"window": (0, 150), "step": 1}
    whole = smc.fit(smc.read_log(intervals, down=[3], **read), **options)
    assert_same_fit(smc.fit(partitioned(intervals), down=[3], read=read, **options), whole)


def test_a_partition_may_be_empty_or_lack_a_state(client):
    rows = [
        (0, "up", "worn", 4),
        (0, "worn", None, 2),
        (1, "up", "failed", 3),
        (1, "failed", "up", 2),
        (1, "up", None, 9),
    ]
    frame = pd.DataFrame(rows, columns=["unit", "state", "next_state", "duration"])
    fit = smc.fit(partitioned(frame), read={"down": "failed", "step": 1})
    assert_same_fit(fit, smc.fit(smc.read_log(frame, down="failed", step=1)))


def test_units_that_never_failed_count_and_tallies_are_added(client, intervals):
    outages = intervals.loc[intervals["state"] == "3", ["unit", "start", "end"]]
    outages = pd.concat([outages, outages[:9]])  # These are merged, and counted in a note.
    log = smc.read_log(outages, fleet_size=40, **OUTAGES)
    fit = smc.fit(dd.from_pandas(outages, npartitions=3).set_index("unit"), read={**OUTAGES, "fleet_size": 40})
    assert_same_fit(fit, smc.fit(log))
    assert set(log.notes) <= set(fit.notes) and any(": 9." in note for note in fit.notes)
    assert any("never failed" in note for note in smc.fit(partitioned(outages), read=OUTAGES).warnings)


def test_categories_that_a_partition_does_not_use_are_not_its_units(client, intervals):
    read, frame = {"window": (0, 150), "step": 1}, intervals.astype({"unit": "category"})
    groups = [frame[intervals["unit"] < 10], frame[intervals["unit"] >= 10]]
    fit = smc.fit(dd.from_map(lambda part: groups[part], [0, 1], meta=frame[:0]), down=[3], read=read)
    assert_same_fit(fit, smc.fit(smc.read_log(intervals, down=[3], **read)))


def test_a_unit_that_spans_partitions_is_refused(client, intervals):
    frame = dd.from_pandas(intervals, npartitions=5)
    with pytest.raises(smc.LogError, match=r"has rows in partitions \d and \d"):
        smc.fit(frame, down=[3], read={"window": (0, 150), "step": 1})


def test_partitions_that_read_differently_are_refused(client):
    frame = pd.DataFrame({"unit": [0, 1], "start": ["13/01/2024", "01/14/2024"], "end": ["15/01/2024", "01/16/2024"]})
    with pytest.raises(smc.LogError, match="Give date_format"):
        smc.fit(partitioned(frame), read={"window": ("2024-01-01", "2024-03-01"), "step": "1d"})
    frame = pd.DataFrame({"unit": [0, 1], "state": ["Up", "up"], "next_state": "down", "duration": 3})
    with pytest.raises(smc.LogError, match="spells"):
        smc.fit(partitioned(frame), read={"step": 1})


@pytest.mark.parametrize(
    ("read", "message"),
    [
        ({"step": 1}, "window"),
        ({"window": (0, None)}, "window"),
        ({"windw": (0, 150)}, "Did you mean 'window'"),
        ({"where": {"unit": 1}}, "Filter"),
        ({"window": (0, 150), "step": 1, "fleet_size": 50}, "only if it lists outages"),
        ({"window": (0, 150), "step": 1, "down": "4"}, "Unknown state"),
        ({"window": (0, 150), "unit": "machine"}, r"Partition \d"),
    ],
)
def test_bad_options_are_refused(client, intervals, read, message):
    with pytest.raises(smc.SmchainError, match=message):
        smc.fit(partitioned(intervals), read=read)
