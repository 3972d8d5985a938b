"""What to know about a BDMP before relying on its results, and the slips that give a plausible wrong number."""

from __future__ import annotations

from collections.abc import Mapping

from smchain.base.labels import listing
from smchain.systems.bdmp.components import Leaf
from smchain.systems.bdmp.markov_leaf import MarkovLeaf
from smchain.systems.bdmp.modes import Modes


def likely_slips(leaves: Mapping[str, Leaf | MarkovLeaf], modes: Modes, demand_at_start: bool) -> list[str]:
    """A sentence for each kind of argument that can have no effect, which points to a missing or wrong trigger."""
    plain = {code: leaf for code, leaf in enumerate(leaves.values()) if isinstance(leaf, Leaf)}
    markov = {code: leaf for code, leaf in enumerate(leaves.values()) if isinstance(leaf, MarkovLeaf)}
    waiting = {code for code, leaf in plain.items() if leaf.standby_rate}
    working = {code for code, leaf in plain.items() if leaf.rate or leaf.on_demand or leaf.phase_type}
    always, ever = modes.always_required(), modes.ever_required(waiting | set(markov), working)
    advice = "Make it, or each gate above it, the target of a trigger."
    has_standby = waiting | {code for code, leaf in markov.items() if leaf.standby and leaf.standby != leaf.required}
    demanded = {code for code, leaf in (plain | markov).items() if leaf.on_demand and not demand_at_start}

    def names(codes: set[int]) -> str:
        return listing(name for code, name in enumerate(leaves) if code in codes)

    slips = []
    if found := names(has_standby & always):
        slips.append(f"The standby rate of {found} is never used, as no trigger puts the leaf on standby. {advice}")
    if found := names(demanded & always):
        slips.append(f"{found} fails on demand, but is required at all times and so is never demanded. {advice}")
    if found := names((working | set(markov)) - ever):
        slips.append(f"{found} is never required, as the origin of a trigger above it cannot occur first.")
    return slips


def assumptions(leaves: Mapping[str, Leaf | MarkovLeaf], trim: bool) -> list[str]:
    """Sentences on fitted lifetimes, leaves that never fail, and trimming."""
    plain = {name: leaf for name, leaf in leaves.items() if isinstance(leaf, Leaf)}
    laws = {name: leaf.phase_type for name, leaf in plain.items() if leaf.phase_type}
    notes = [
        f"The lifetime of {name!r} is a fitted law of {law.phases} phases, whose cdf is off by up to "
        f"{law.error:.2g}. Results and bounds are for that law."
        for name, law in laws.items()
        if law.error is not None
    ]
    notes += [
        f"Leaf {name!r} never fails: it has no rate, standby_rate, on_demand or lifetime."
        for name, leaf in plain.items()
        if not (leaf.rate or leaf.standby_rate or leaf.on_demand or leaf.phase_type)
    ]
    if trim and any(isinstance(leaf, MarkovLeaf) or leaf.repair_rate for leaf in leaves.values()):
        notes.append("Irrelevant leaves do not fail (trim). Results and bounds are for the trimmed system.")
    return notes
