import json
import math

import pytest

import smchain as smc

A, B, C = (f'<basic-event name="{name}"/>' for name in "abc")


def numbers(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


def event(name, expression):
    return f'<define-basic-event name="{name}"><label>text</label>{expression}</define-basic-event>'


def gate(name, formula):
    return f'<define-gate name="{name}">{formula}</define-gate>'


TWICE_THE_TIME = f"<mul>{numbers(2)}<system-mission-time/></mul>"
DATA = event("a", numbers(0.1)) + event("b", numbers(0.2)) + event("c", numbers(0.3))


@pytest.fixture
def load(tmp_path):
    def run(gates, data=DATA, head="", encoding="utf-8", **options):
        body = f'<define-fault-tree name="f">{gates}</define-fault-tree><model-data>{data}</model-data>'
        (tmp_path / "tree.xml").write_text(f"{head}<opsa-mef>{body}</opsa-mef>", encoding)
        return smc.load(tmp_path / "tree.xml", **options)

    return run


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (A, 0.1),
        (f"<or>{A}{A}<and>{B}<not>{C}</not></and></or>", 1 - 0.9 * (1 - 0.2 * 0.7)),
        (f"<nand>{A}{B}</nand>", 0.98),
        (f"<nor>{A}{B}</nor>", 0.72),
        (f"<xor>{A}{B}</xor>", 0.26),
        (f"<iff>{A}{B}</iff>", 0.74),
        (f"<imply>{A}{B}</imply>", 0.92),
        (f'<atleast min="2">{A}{B}{C}</atleast>', 0.098),
        (f'<cardinality min="0" max="1">{A}{B}{C}</cardinality>', 0.902),
        (f'<and>{A}<house-event name="on"/><constant value="true"/></and>', 0.1),
        (f'<and>{A}<event name="unset" type="house-event"/></and>', 0),
    ],
)
def test_formulas_are_read_and_saved(load, tmp_path, formula, expected):
    houses = '<define-house-event name="on"><constant value="true"/></define-house-event>'
    tree = load(gate("t", formula), DATA + houses + '<define-house-event name="unset"/>')
    assert tree.probability() == pytest.approx(expected) and "Left out" in tree.notes[0]
    tree.save(tmp_path / "tree.toml")
    assert smc.load(tmp_path / "tree.toml").probability() == tree.probability()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ('<exponential><parameter name="rate"/><system-mission-time/></exponential>', -math.expm1(-0.2)),
        (f'<exponential><parameter name="rate"/>{numbers(10)}</exponential>', -math.expm1(-0.02)),
        (f"<GLM>{numbers(0.5, 0.01, 0.03)}<system-mission-time/></GLM>", 0.25 + 0.25 * math.exp(-4)),
        (f"<Weibull>{numbers(160, 2, 20)}<system-mission-time/></Weibull>", -math.expm1(-0.25)),
        (f"<exponential>{numbers(0.001)}{TWICE_THE_TIME}</exponential>", -math.expm1(-0.2)),
        (f"<GLM>{numbers(0.5, 0.01, 0.03)}{TWICE_THE_TIME}</GLM>", 0.25 + 0.25 * math.exp(-8)),
        (f"<Weibull>{numbers(360, 2, 20)}{TWICE_THE_TIME}</Weibull>", -math.expm1(-0.25)),
        (f"<div><sub>{numbers(5, 1, 1)}</sub>{numbers(10)}</div>", 0.3),
        (f"<lognormal-deviate>{numbers(0.01, 3, 0.95)}</lognormal-deviate>", 0.01),
        (f"<histogram>{numbers(0)}<bin>{numbers(0.2, 3)}</bin><bin>{numbers(0.4, 1)}</bin></histogram>", 0.15),
    ],
)
def test_expressions(load, expression, expected):
    rate = f'<define-parameter name="rate" unit="hours-1"><mul>{numbers(2, 1e-3)}</mul></define-parameter>'
    tree = load(gate("t", A), event("a", expression) + rate)
    assert tree.probability(time=100) == pytest.approx(expected)
    assert bool(tree.notes) == ("deviate" in expression or "bin" in expression)


@pytest.mark.parametrize(
    ("model", "factors", "alone", "pair", "triple"),
    [
        ("beta-factor", {3: 0.2}, 0.08, 0, 0.02),
        ("MGL", {2: 0.2, 3: 0.1}, 0.08, 0.009, 0.002),
        ("alpha-factor", {1: 0.7, 2: 0.2, 3: 0.1}, 0.05, 0.02 / 1.4, 0.03 / 1.4),
    ],
)
def test_common_cause_groups(load, model, factors, alone, pair, triple):
    listed = "".join(f'<factor level="{level}">{numbers(value)}</factor>' for level, value in factors.items())
    group = (
        f'<define-CCF-group name="g" model="{model}"><members>{A}{B}{C}</members>'
        f"<distribution>{numbers(0.1)}</distribution><factors>{listed}</factors></define-CCF-group>"
    )
    tree = load(gate("t", f"<or>{A}{B}{C}</or>") + group, "")
    assert tree.probability() == pytest.approx(1 - (1 - alone) ** 3 * (1 - pair) ** 3 * (1 - triple))


def test_private_names_and_a_chosen_top(load):
    inner = f'<define-component name="in" role="private">{event("a", numbers(0.5))}{gate("g", A)}</define-component>'
    gates = inner + gate("t", f'<and>{A}<gate name="in.g"/></and>') + gate("other", B)
    assert load(gates, top="t").likeliest_cut_sets().to_numpy().tolist() == [[("f.in.a", "a"), 0.05]]
    with pytest.raises(smc.ModelError, match=r"2 top events: 't', 'other'.*--top t"):
        load(gates)


@pytest.mark.parametrize("encoding", ["utf-16", "iso-8859-1", "utf-8"])
def test_the_declared_encoding_holds(load, encoding):
    head = f'<?xml version="1.0" encoding="{encoding}"?><!DOCTYPE opsa-mef>'
    assert load(gate("défaut", A), head=head, encoding=encoding).top == "défaut"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((gate("t", A), DATA, '<!DOCTYPE opsa-mef [<!ENTITY p "0.1">]>'), "never expanded"),
        ((gate("t", A), ""), "Line 1: The event 'a' is not defined"),
        ((gate("t", A), DATA + DATA), "already defined"),
        ((gate("t", A) + '<define-substitution name="s"/>',), "<define-substitution> is not supported"),
        ((gate("t", f"<pand>{A}{B}</pand>"),), "<pand> is not supported"),
        ((gate("t", A), event("a", "<periodic-test/>")), "<periodic-test> is not supported"),
        ((gate("t", A), event("a", numbers(2))), "between 0 and 1"),
        ((gate("t", A), event("a", numbers("0,1"))), "gives no number"),
        ((gate("t", A), event("a", '<system-mission-time unit="years"/>')), "not converted"),
        ((gate("t", f'<atleast min="3">{A}{B}</atleast>'),), "up to 2"),
        ((gate("t", f'<atleast min="2">{A}{A}</atleast>'),), "same input twice"),
        ((gate("t", '<gate name="t"/>'),), "cycle"),
        ((gate("t", "<or>"),), "not valid XML"),
        ((gate("t", "<not>" * 5000 + A + "</not>" * 5000),), "nested too deeply"),
        (("",), "defines no gate"),
    ],
)
def test_what_cannot_be_read_is_refused(load, arguments, message):
    with pytest.raises(smc.SmchainError, match=message):
        load(*arguments)


# The counts of minimal cut sets are those published with the trees.
@pytest.mark.parametrize(
    ("name", "cut_sets"), [("chinese", 392), ("baobab1", 46_188), ("baobab2", 4_805), ("elf9601", 0), ("das9601", 0)]
)
def test_published_trees(system_models, name, cut_sets):
    published = json.loads((system_models / "aralia" / "published.json").read_text())[f"{name}.xml"]
    tree = smc.load(system_models / "aralia" / f"{name}.xml")
    assert float(f"{tree.probability():.6g}") == published
    assert not cut_sets or tree.count_cut_sets() == cut_sets
