"""The manual as a site. The source folder is the repository's root, so a link works both here and in plain Markdown."""

import sys
from pathlib import Path

import smchain

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "smchain"
release = smchain.__version__
root_doc = "docs/index"
include_patterns = ["docs/**.md", "notebooks/*.ipynb", "datasets/README.md", "CHANGELOG.md"]
exclude_patterns = [".*", "out", "dist"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_argparse_cli",
    "site_pages",
    "site_reference",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The tests run the notebooks.
nb_merge_streams = True
smartquotes = False  # They would turn a flag's two hyphens into a dash.

default_role = "literal"  # Docstrings put code between single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The aliases are internal, and the docstrings say what each argument takes.
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"smchain {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_extra_path = ["_site/index.html"]
html_copy_source = False
html_domain_indices = False
html_use_index = False  # The search finds every name.
html_show_copyright = False
