"""Sphinx's settings for the manual. Neither the build nor the site uses the network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import hawkesdask

project = "hawkesdask"
author = "the hawkesdask contributors"
copyright = f"2026, {author}"
release = hawkesdask.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"

# Docstrings are numpydoc, with names and code in single backticks.
default_role = "code"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "hawkesdask"
html_math_renderer = "mathml"
html_copy_source = False


def _write_math(translator, node):
    """Equations become MathML, which browsers draw with no script or font to fetch."""
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    if "\\" in markup:  # a command that the converter does not know is passed through
        logging.getLogger(__name__).warning("cannot render %s", node.astext(), location=node)
    if is_block:
        markup = f'<div style="overflow-x: auto; padding: 0.3em 0">{markup}</div>'
    translator.body.append(markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
