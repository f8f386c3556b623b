"""Sphinx configuration."""

import re
import shutil
from pathlib import Path

from docutils import nodes

import pennylane_qbm

project = "pennylane-qbm"
release = pennylane_qbm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["width.css"]
html_title = project
html_show_copyright = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the notebooks are saved with their outputs, and the tests run them
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
python_use_unqualified_type_names = True

# Sphinx reads only what lies under its own folder.
HERE = Path(__file__).parent
shutil.rmtree(HERE / "tutorials", ignore_errors=True)
shutil.copytree(
    HERE.parent / "tutorials", HERE / "tutorials", ignore=shutil.ignore_patterns(".*", "*.json")
)

# Formulas in docstrings are plain text, so that they also read well in help().
SCRIPTS = re.compile(
    r"(?:(?<=[^\W\d_])(?<![A-Za-z_]{2})|(?<=Tr)|(?<=[⟩∂]))_(?P<sub>[^\W_²]+)(?!\w*_)"
    r"|\^(?:\((?P<sup>(?:[^()]|\([^()]*\))+)\)|(?P<short>−?\w+))"
)


def typeset(text):
    """The text as nodes, with x_i lowered and x^(n) raised."""
    parts, end = [], 0
    for match in SCRIPTS.finditer(text):
        kind = nodes.subscript if match["sub"] else nodes.superscript
        parts.append(nodes.Text(text[end : match.start()]))
        parts.append(kind("", "", *typeset(match[match.lastgroup])))
        end = match.end()
    return [*parts, nodes.Text(text[end:])]


def typeset_page(app, page, name):
    if name != "api":
        return
    for text in list(page.findall(nodes.Text)):
        if isinstance(text.parent, nodes.paragraph) and SCRIPTS.search(text):
            text.parent.replace(text, typeset(str(text)))


def setup(app):
    app.connect("doctree-resolved", typeset_page)
