"""Sphinx settings for the manual."""

import os
import shutil
from pathlib import Path

import rgmwm

HERE = Path(__file__).parent

project = "rgmwm"
author = "The rgmwm developers"
copyright = "2026, the rgmwm developers"
release = rgmwm.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "code"

# Sphinx reads nothing outside its own folder.
shutil.rmtree(HERE / "notebooks", ignore_errors=True)
shutil.copytree(
    HERE.parent / "notebooks", HERE / "notebooks", ignore=shutil.ignore_patterns(".*")
)
# Every example runs, and an error or an unexpected warning fails the build.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_show_tb = True
nb_output_stderr = "warn"
nb_merge_streams = True
nb_render_image_options = {"alt": "The figure that this example draws"}
# On a slow machine a progress bar would appear, and count as a warning.
os.environ["TQDM_MININTERVAL"] = str(nb_execution_timeout)
# So would the notice of compiling, in a fresh checkout.
os.environ["PYTHONSTARTUP"] = str(HERE / "_kernel_startup.py")

autodoc_typehints = "none"
numpydoc_show_class_members = False
add_module_names = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = f"rgmwm {release}"
html_show_sourcelink = False
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
