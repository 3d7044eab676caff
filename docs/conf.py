"""Builds the manual as a site: ``sphinx-build -W docs build/site``."""

import inspect

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.logging import getLogger

import imctools

project, release = "imctools", imctools.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", "imctools", False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"
html_static_path, html_css_files = ["style"], ["manual.css"]
default_role = "code"
add_module_names = False
autodoc_member_order, autodoc_typehints, autodoc_inherit_docstrings = "bysource", "none", False
autodoc_default_options = {"members": True, "imported-members": True}
autodoc_preserve_defaults = True
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]


def hide_private_constructor(app, what, name, obj, options, signature, returns):
    """A class without documented parameters is a result, which users do not make."""
    if what in ("class", "exception") and signature and "Parameters\n-" not in inspect.getdoc(obj):
        return "", None
    return None


def write_mathml(translator, node):
    """Browsers draw MathML themselves, so the site needs no script and no network."""
    display = "inline" if isinstance(node, nodes.math) else "block"
    for equation in node.astext().strip().split("\n\n"):
        equation = equation.replace("{aligned}", "{align*}")  # the name that the converter knows
        markup = convert(equation, display=display)
        if "\\" in markup:
            getLogger(__name__).warning("unknown command in %s", equation, location=node)
        # Browsers would space the bars of an absolute value as they do a binary operator.
        bar = '<mo stretchy="false">&#x0007C;'
        translator.body.append(markup.replace(bar, bar.replace(">", ' lspace="0" rspace="0">')))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-process-signature", hide_private_constructor)
