"""What plain Markdown lacks: a sidebar, made from the front page's links, and mathematics that needs no script."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

logger = logging.getLogger(__name__)


def add_navigation(app, page, source):
    """Each heading of the front page becomes a group of the sidebar. Sphinx warns of a page that is in none."""
    if page != app.config.root_doc:
        return
    for section in re.split(r"^## ", source[0], flags=re.MULTILINE)[1:]:
        caption = section.partition("\n")[0]
        links = re.findall(r"\[([^\]]+)\]\(([^)#]+)\.(?:md|ipynb)\)", section)
        entries = "".join(f"{title} <{target}>\n" for title, target in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def mathml(node, display):
    markup = convert(node.astext(), display=display)
    for command in re.findall(r">(\\[A-Za-z]+)<", markup):  # The converter passes on what it does not know.
        logger.warning("unknown LaTeX command %s", command, location=node)
    return markup


def write_inline_math(translator, node):
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def write_block_math(translator, node):
    translator.body.append(f'<div class="math">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_navigation)
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_block_math, None))
    return {"parallel_read_safe": True}
