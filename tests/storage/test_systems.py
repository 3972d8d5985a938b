import math
from pathlib import Path

import pytest

import smchain as smc

FOLDER = Path(__file__).parent / "saved" / "systems"


@pytest.mark.parametrize("name", ["bdmp_v1.toml", "bdmp_v2.toml", "fault_tree_v1.toml", "fault_tree_v2.toml"])
def test_files_of_each_version_are_read_and_written_back_unchanged(name, tmp_path):
    smc.load(FOLDER / name).save(tmp_path / name)
    assert (tmp_path / name).read_text() == (FOLDER / name).read_text()


def test_the_files_mean_what_they_say():
    reliability = math.exp(-0.1) * (1 - (1 - math.exp(-1)) ** 2)
    assert smc.load(FOLDER / "fault_tree_v1.toml").reliability(1000) == pytest.approx(reliability)
    tree = smc.load(FOLDER / "fault_tree_v2.toml")
    assert tree.steady_state_unavailability() == pytest.approx(0.9 * (0.25 * 0.8 + 0.75 * 0.2))
    assert (tree.time_unit, tree.notes) == ("hours", ["An example."])
    system = smc.load(FOLDER / "bdmp_v1.toml")
    assert system.leaves["diesel"] == smc.Leaf(
        0.01, standby_rate=1e-5, on_demand=0.02, repair_rate=0.05, repairer="crew"
    )
    assert system.repairers == {"crew": smc.Repairer(2, starts_when="backup")}
    assert (system.triggers, system.trim, len(system.notes)) == ((("grid", "backup"),), True, 3)


def test_names_stay_text(tmp_path):
    names = ['a"b', "c\nd = 1", "[e]", "é.$x$\\"]
    smc.FaultTree("#", {"#": smc.And(*names)}, names).save(tmp_path / "tree.toml")
    assert smc.load(tmp_path / "tree.toml").minimal_cut_sets() == [tuple(names)]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("version = 1", "version = 3", "version 3"),
        ("trim = true", "trimm = true", "Unknown key 'trimm' in the file. Did you mean 'trim'"),
        ("trim = true", 'trim = "no"', "trim must be true or false"),
        ("standby_rate", "standby", "Unknown key 'standby' in leaf 'diesel'"),
        ("rate = 0.01", 'rate = "1/100"', "In leaf 'diesel': rate must be"),
        ("crews = 2", "crews = 2.5", "In repairer 'crew': crews"),
        ("{ and =", "{ nand =", "Write gate 'blackout' as"),
        ("at_least = 2", "at_least = 4", "In gate 'backup'.* at least 4"),
        ('and = ["grid", "backup"]', 'and = "grid"', "must be a list"),
        ('[["grid", "backup"]]', '["grid", "backup"]', "triggers must look like"),
        ('top = "blackout"\n', "", "'top' is missing"),
        ('"bdmp"', '"fault_tree"', "Unknown key 'triggers'"),
    ],
)
def test_mistakes_are_located(right, wrong, message, tmp_path):
    (tmp_path / "system.toml").write_text((FOLDER / "bdmp_v1.toml").read_text().replace(right, wrong))
    with pytest.raises(smc.ModelError, match=message):
        smc.load(tmp_path / "system.toml")


def test_a_bdmp_of_version_2_means_what_it_says():
    system = smc.load(FOLDER / "bdmp_v2.toml")
    assert (system.demands_wait, system.demand_at_start, system.gates["stuck"].until_repair_of) == (
        False,
        False,
        "first",
    )
    assert system.leaves["engine"].on_demand == {"good": {"good": 0.98, "seized": 0.02}}
    assert "grid waiting (no. 2), switch in repair by day, engine hot, stuck occurred" in system.to_process().states


def test_two_repairers_alone_need_version_2(tmp_path):
    leaves = {"a": smc.Leaf(1, repair_rate=1, repairer=["r", "s"])}
    smc.BDMP("a", {}, leaves, repairers=dict.fromkeys("rs", smc.Repairer())).save(tmp_path / "two.toml")
    assert "version = 2" in (tmp_path / "two.toml").read_text()
    assert smc.load(tmp_path / "two.toml").leaves == leaves


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('["hot", "good", 1]', '["hot", "good"]', "Write on_release in leaf 'engine' as rows"),
        ('["hot", "good", 1]', '["hot", "good", 1], ["hot", "good", 1]', "twice"),
        ('down = ["seized"]', 'down = ["seised"]', "In leaf 'engine'.*'seised'"),
        ('"first"', '"one"', "In gate 'stuck': until_repair_of"),
    ],
)
def test_mistakes_in_a_bdmp_of_version_2_are_located(right, wrong, message, tmp_path):
    (tmp_path / "system.toml").write_text((FOLDER / "bdmp_v2.toml").read_text().replace(right, wrong))
    with pytest.raises(smc.SmchainError, match=message):
        smc.load(tmp_path / "system.toml")
