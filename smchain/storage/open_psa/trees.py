"""From an Open-PSA file to a FaultTree. What is not supported is refused, never skipped."""

from __future__ import annotations

from collections.abc import Iterator

from smchain.base.labels import listing
from smchain.base.phrases import counted, option, suggestion
from smchain.errors import ModelError
from smchain.storage.open_psa.common_cause import joint_failures
from smchain.storage.open_psa.document import Document, Element
from smchain.storage.open_psa.expressions import Expressions
from smchain.systems.trees.components import BasicEvent, TreeLeaf
from smchain.systems.trees.fault_tree import FaultTree
from smchain.systems.trees.gates import And, AtLeast, Gate, House, Not, Or, Xor

_REFERENCES = ("event", "gate", "basic-event", "house-event")


def read_open_psa(content: bytes, top: str | None) -> FaultTree:
    """The tree under the gate `top`, or under the only gate that feeds no other."""
    return _TreeBuilder(Document(content)).tree(top)


class _TreeBuilder:
    def __init__(self, document: Document) -> None:
        self._events, self._expressions = document.events, Expressions(document.parameters)
        self._groups = {member: group for group in document.groups for member in group.part("members").children}
        self._gates: dict[str, Gate] = {}
        self._leaves: dict[str, TreeLeaf | None] = {}
        self._unset: list[str] = []

    def tree(self, top: str | None) -> FaultTree:
        defined = self._events.defined
        inputs = {name: list(self._references(each)) for name, each in defined.items() if each.tag == "define-gate"}
        top = _chosen_top(inputs, top)
        used, waiting = {top}, [top]
        while waiting:
            found = set(inputs.get(waiting.pop(), ())) - used
            used |= found
            waiting += found
        for name, definition in defined.items():
            if name in used:
                self._define(name, definition)
        notes = []
        if unused := [name for name in defined if name not in used]:
            notes.append(f"Left out, as not under {top!r}: {counted(len(unused), 'event')} ({listing(unused, 4)}).")
        if self._unset:
            notes.append(f"House events with no value are false, as the format has it: {listing(self._unset, 4)}.")
        if uncertain := self._expressions.uncertain:
            notes.append(f"Laws of uncertainty (deviates) are replaced by their means: {len(uncertain):,} in all.")
        return FaultTree(top, self._gates, self._leaves, time_unit="hours", notes=notes)

    def _references(self, formula: Element) -> Iterator[str]:
        for child in formula.children:
            if child.tag in _REFERENCES:
                yield self._events.resolve(child)
            else:
                yield from self._references(child)

    def _define(self, name: str, definition: Element) -> None:
        if definition in self._groups:
            self._define_member(name, self._groups[definition])
        elif definition.tag == "define-gate":
            formula = self._formula(*definition.arguments(1))
            self._gates[name] = Or(formula) if isinstance(formula, str) else formula
        elif definition.tag == "define-basic-event":
            self._leaves[name] = self._expressions.leaf(*definition.children) if definition.arguments(0, 1) else None
        elif definition.arguments(0, 1):
            self._gates[name] = House(definition.children[0].truth())
        else:
            self._gates[name] = House(False)
            self._unset.append(name)

    def _define_member(self, name: str, group: Element) -> None:
        """A member of a common-cause group is a gate over events named `[a]`, `[a b]` and so on."""
        members = [self._events.resolve(member) for member in group.part("members").children]
        causes = {
            f"[{' '.join(together)}]": BasicEvent(probability)
            for together, probability in joint_failures(group, members, self._expressions).items()
            if name in together
        }
        self._leaves |= causes
        self._gates[name] = Or(*causes)

    def _formula(self, formula: Element) -> str | Gate:
        tag = formula.tag
        if tag in _REFERENCES:
            return self._events.resolve(formula)
        if tag in ("constant", "bool"):
            return House(formula.truth())
        counts = {"not": (1,), "null": (1,), "imply": (2,), "iff": (2,)}.get(tag, ())
        if not counts and tag not in ("and", "or", "nand", "nor", "xor", "atleast", "cardinality"):
            raise formula.unsupported(
                "The gates are and, or, atleast, not, xor, nand, nor, iff, imply and cardinality."
            )
        inputs = [self._formula(argument) for argument in formula.arguments(*counts)]
        if tag in ("and", "or", "nand", "nor"):
            distinct = dict.fromkeys(inputs)  # A repeated input changes nothing.
            gate: Gate = And(*distinct) if tag.endswith("and") else Or(*distinct)
            return Not(gate) if tag.startswith("n") else gate
        if tag in ("not", "null"):
            return Not(inputs[0]) if tag == "not" else inputs[0]
        if tag == "imply":
            return Or(Not(inputs[0]), inputs[1])
        if len(set(inputs)) < len(inputs):
            raise formula.error(f"<{tag}> has the same input twice, which could count once or twice.")
        if tag in ("xor", "iff"):
            return Xor(*inputs) if tag == "xor" else Not(Xor(*inputs))
        least = _count(formula, "min")
        gate = AtLeast(least, *inputs) if least else House(True)
        if tag == "atleast" or (most := _count(formula, "max")) == len(inputs):
            return gate
        if most < least:
            raise formula.error("<cardinality> has a max below its min.")
        return And(gate, Not(AtLeast(most + 1, *inputs)))


def _count(formula: Element, attribute: str) -> int:
    text, size = formula.required(attribute), len(formula.children)
    if not text.isdecimal() or len(text) > 9 or int(text) > size:
        raise formula.error(f"{attribute} of <{formula.tag}> must be a whole number up to {size}, not {text!r}.")
    return int(text)


def _chosen_top(inputs: dict[str, list[str]], top: str | None) -> str:
    if not inputs:
        raise ModelError("The file defines no gate. Copy its <model-data> into the file that holds the fault tree.")
    fed = {name for names in inputs.values() for name in names}
    tops = [name for name in inputs if name not in fed] or list(inputs)[:1]  # With none, the tree names the cycle.
    if top is None and len(tops) > 1:
        raise ModelError(
            f"The file has {len(tops)} top events: {listing(tops)}. Choose one, as in {option('top', tops[0])}."
        )
    if top is not None and (not isinstance(top, str) or top not in inputs):
        raise ModelError(f"No gate is named {top!r}.{suggestion(top, inputs)} The top events are {listing(tops)}.")
    return top or tops[0]
