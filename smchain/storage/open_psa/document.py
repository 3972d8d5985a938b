"""The definitions in an Open-PSA file, and the names by which they refer to each other."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from smchain.base.phrases import suggestion
from smchain.errors import ModelError

_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_EVENTS = ("define-gate", "define-basic-event", "define-house-event")
_REMARKS = ("label", "attributes")


@dataclass(eq=False)
class Element:
    """An XML element, without its labels and attribute lists. `scope` names the containers around it."""

    tag: str
    attributes: dict[str, str]
    line: int
    scope: tuple[str, ...]
    children: list[Element] = field(default_factory=list)

    def error(self, problem: str) -> ModelError:
        """An error that says where this element stands."""
        return ModelError(f"Line {self.line}: {problem}")

    def unsupported(self, advice: str) -> ModelError:
        """The error for a construct that is not read."""
        return self.error(f"<{self.tag}> is not supported here. {advice}")

    def required(self, attribute: str) -> str:
        """The value of an attribute that must be there."""
        if not (value := self.attributes.get(attribute, "").strip()):
            raise self.error(f'<{self.tag}> needs {attribute}="...".')
        return value

    def arguments(self, *counts: int) -> list[Element]:
        """The children, whose number must be one of `counts`, or by default at least 1."""
        if len(self.children) not in counts if counts else not self.children:
            wanted = " or ".join(map(str, counts)) or "at least 1"
            raise self.error(f"<{self.tag}> holds {len(self.children)} elements, and takes {wanted}.")
        return self.children

    def part(self, *tags: str) -> Element:
        """The one child with any of these tags."""
        found = [child for child in self.children if child.tag in tags]
        if len(found) != 1:
            raise self.error(f"<{self.tag}> needs one <{tags[0]}>.")
        return found[0]

    def truth(self) -> bool:
        """The value of a Boolean constant."""
        if self.tag not in ("constant", "bool") or self.required("value") not in ("true", "false", "1", "0"):
            raise self.error('Write <constant value="true"/> or <constant value="false"/> here.')
        return self.required("value") in ("true", "1")


class Names:
    """Definitions by name. A public one goes by its own name, and a private one by its path, as in `tree.gate`."""

    def __init__(self, noun: str) -> None:
        self.defined: dict[str, Element] = {}
        self._noun = noun
        self._by_path: dict[str, str] = {}

    def define(self, element: Element, is_private: bool) -> None:
        """Add a definition."""
        path = ".".join([*element.scope, element.required("name")])
        name = path if is_private else element.required("name")
        if first := self.defined.get(name) or self.defined.get(self._by_path.get(path, "")):
            raise element.error(f"The {self._noun} {name!r} is already defined on line {first.line}.")
        self.defined[name], self._by_path[path] = element, name

    def resolve(self, reference: Element) -> str:
        """The name of the definition that a reference means. One in its own container comes first."""
        name = reference.required("name")
        local = self._by_path.get(".".join([*reference.scope, name]))
        if found := local or (name if name in self.defined else self._by_path.get(name)):
            return found
        raise reference.error(
            f"The {self._noun} {name!r} is not defined.{suggestion(name, self.defined)} If it is in another file, copy "
            "that file's <model-data> or <define-fault-tree> into this one."
        )


class Document:
    """The events, parameters and common-cause groups of a file."""

    def __init__(self, content: bytes) -> None:
        self.events, self.parameters = Names("event"), Names("parameter")
        self.groups: list[Element] = []
        root = _parsed(content)
        if root.tag != "opsa-mef":
            raise ModelError(f"This XML is not an Open-PSA model, which begins with <opsa-mef>, not <{root.tag}>.")
        self._collect(root, False)

    def _collect(self, container: Element, all_private: bool) -> None:
        for element in container.children:
            is_private = element.attributes.get("role", "private" if all_private else "public") == "private"
            if element.tag in _CONTAINERS:
                self._collect(element, is_private)
            elif element.tag in _EVENTS:
                self.events.define(element, is_private)
            elif element.tag == "define-parameter":
                self.parameters.define(element, is_private)
            elif element.tag == "define-CCF-group":
                self.groups.append(element)
                for member in element.part("members").arguments():
                    self.events.define(member, is_private)
            else:
                raise element.unsupported(
                    "smchain reads fault trees and their data from one file, and no event trees, substitutions, "
                    "alignments or external functions. Remove it if the tree's own probability is what you want."
                )


def _parsed(content: bytes) -> Element:
    parser, stack = expat.ParserCreate(), [Element("", {}, 0, ())]

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent = stack[-1]
        is_named = parent.tag in _CONTAINERS and "name" in parent.attributes
        scope = (*parent.scope, parent.attributes["name"]) if is_named else parent.scope
        stack.append(Element(tag, attributes, parser.CurrentLineNumber, scope))
        if tag not in _REMARKS:
            parent.children.append(stack[-1])

    def doctype(_name: str, system: str | None, _public: str | None, has_subset: bool) -> None:
        if has_subset or system:
            raise ModelError(
                f"Line {parser.CurrentLineNumber}: The DOCTYPE can declare entities or defaults, which are never "
                "expanded. Remove it, and write out any entity where it is used."
            )

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler = lambda _: stack.pop()
    try:
        parser.Parse(content, True)
    except ModelError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise ModelError(f"This is not valid XML: {error}.") from None
    return stack[0].children[0] if stack[0].children else stack[0]
