"""Sphinx settings for the manual."""

import rgmwm

project = "rgmwm"
author = "The rgmwm developers"
copyright = "2026, the rgmwm developers"
release = rgmwm.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "code"

autodoc_typehints = "none"
numpydoc_show_class_members = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "rgmwm"
html_show_sourcelink = False
html_sidebars = {"*": []}
html_theme_options = {"header_links_before_dropdown": 9, "navbar_align": "left"}
