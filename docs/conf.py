"""Sphinx's settings for the manual. Neither the build nor the site uses the network."""

from xml.etree import ElementTree

import ziamath
from docutils import nodes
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
napoleon_use_param = False
napoleon_use_rtype = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "hawkesdask"
html_math_renderer = "svg"
html_copy_source = False

# Glyphs are drawn as paths, since shared symbols would clash among the equations of a page.
ziamath.config.svg2 = False
ziamath.config.precision = 2
# In pixels: the size at which the equations' letters match the theme's text.
_MATH_SIZE = 18


def _write_math(translator, node):
    """Equations become SVG, so that no script or font is fetched or has to be installed."""
    latex = node.astext().strip()
    is_block = isinstance(node, nodes.math_block)
    equation = ziamath.Latex(latex, size=_MATH_SIZE, color="currentColor", inline=not is_block)
    if "\\" in "".join(equation.mathml.itertext()):  # an unknown command is passed through
        logging.getLogger(__name__).warning("cannot render %s", latex, location=node)
    svg = equation.svgxml()
    _, top, _, height = map(float, svg.get("viewBox").split())
    svg.set("style", f"vertical-align: {-(top + height):.2f}px")
    svg.set("role", "math")
    svg.set("aria-label", latex)
    markup = ElementTree.tostring(svg, encoding="unicode")
    if is_block:
        markup = f'<div style="overflow-x: auto; text-align: center">{markup}</div>'
    translator.body.append(markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("svg", (_write_math, None), (_write_math, None))
