"""Sphinx's settings, for scripts/docs. The source folder is the repository's root, so that the README is a page."""

from typing import Any

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

from torchsaea import __version__

project = "torchsaea"
release = __version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = ["**/runs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_numpy_docstring = False
# Attributes become a list in their class, so that one which is a property too is not an entry twice.
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False
html_copy_source = False
lexers["csv"] = TextLexer()


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _escape_bars)


def _escape_bars(app: Any, kind: str, name: str, documented: Any, options: Any, lines: list[str]) -> None:
    """In our docstrings |x| is an absolute value, and no substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]
