"""The reference's directives, which write out the docstrings of `smchain.__all__`."""

import inspect

from sphinx.util.docutils import SphinxDirective

import smchain
from smchain.models.measures import keywords
from smchain.models.measures.documentation import ARGUMENTS
from smchain.models.measures.interface import Measures
from smchain.models.measures.question import MEASURES

PUBLIC = {name: getattr(smchain, name) for name in smchain.__all__}
CLASSES = [each for each in PUBLIC.values() if inspect.isclass(each)]


def home(public):
    """The module that defines it, within the package."""
    return inspect.getmodule(public).__name__.removeprefix("smchain.")


def own_members(cls):
    """The public members that neither the measures' page nor a public parent shows."""
    shown = set(MEASURES) | {"offers"} if issubclass(cls, Measures) else set()
    for parent in cls.__mro__[1:]:
        if parent in CLASSES or not parent.__module__.startswith("smchain"):
            shown |= set(dir(parent))
    members = [name for parent in cls.__mro__ for name in vars(parent) if name[0] != "_" and name not in shown]
    return [name for name in dict.fromkeys(members) if is_callable_or_computed(inspect.getattr_static(cls, name))]


def is_callable_or_computed(member):
    """Plain attributes are left to the class's docstring."""
    return inspect.isroutine(member) or isinstance(member, property)


def entry(name):
    public = PUBLIC[name]
    if inspect.ismodule(public):
        return f".. automodule:: smchain.{name}\n   :members:\n"
    if not inspect.isclass(public):
        return f".. autofunction:: smchain.{name}\n"
    # A class without "Args" is one that a call returns, so the arguments of its constructor are internal.
    lines = [f".. autoclass:: smchain.{name}{'' if 'Args:' in public.__doc__ else '()'}"]
    if members := own_members(public):
        lines += [f":members: {', '.join(members)}", ":undoc-members:"]
    if parents := [f":class:`~smchain.{each.__name__}`" for each in public.__bases__ if each in CLASSES]:
        lines += ["", f"It has the members of {' and '.join(parents)}."]
    elif issubclass(public, Measures):
        lines += ["", "It answers the :doc:`measures <measures>`."]
    return "\n   ".join(lines) + "\n"


class Generated(SphinxDirective):
    """A directive that stands for some reStructuredText."""

    def run(self):
        return self.parse_text_to_nodes(f"````{{eval-rst}}\n{self.text()}\n````")


class PublicNames(Generated):
    """The public names of the modules or packages given, in that order, functions first."""

    required_arguments = 1
    final_argument_whitespace = True

    def text(self):
        entries = []
        for prefix in self.arguments[0].split():
            names = [name for name, public in PUBLIC.items() if f"{home(public)}.".startswith(f"{prefix}.")]
            entries += [entry(name) for name in sorted(names, key=lambda name: name[0].isupper())]
        return "\n".join(entries)


class MeasureKeywords(Generated):
    def text(self):
        meanings = {**ARGUMENTS}
        for each in (*keywords.FIT_KEYWORDS, keywords.OVER):
            meanings[f"{each.name}={each.default!r}"] = each.meaning
        rows = "".join(f"   * - `{name}`\n     - {meaning}\n" for name, meaning in meanings.items())
        return f".. list-table::\n   :header-rows: 1\n\n   * - Name\n     - Meaning\n{rows}"


class MeasureList(Generated):
    def text(self):
        path = f"{Measures.__module__}::Measures"
        entries = [f".. automethod:: {path}.{name}\n\n   Result: {each.shape}\n" for name, each in MEASURES.items()]
        return "\n".join([*entries, f".. automethod:: {path}.offers\n"])


def drop_internal_prefix(app, domain, kind, content):
    """A measure is called on a model or a fit, so its entry does not name the internal class that holds it."""
    signature = content.parent[0]
    if signature.get("module") == Measures.__module__:
        signature.children = [child for child in signature.children if child.tagname != "desc_addname"]


def setup(app):
    app.add_directive("public-names", PublicNames)
    app.add_directive("measure-keywords", MeasureKeywords)
    app.add_directive("measure-list", MeasureList)
    app.connect("object-description-transform", drop_internal_prefix)
    return {"parallel_read_safe": True}
