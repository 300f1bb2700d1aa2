"""Sphinx's settings. Nothing here needs the network."""

from rtsource import __version__

project, release, author = "rtsource", __version__, "The rtsource contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["deflist"], 3
autodoc_member_order, autodoc_typehints, napoleon_use_ivar = "bysource", "none", True
html_theme, html_title, html_show_copyright = "furo", f"rtsource {release}", False
