"""Sphinx's settings. `make docs` builds the site, and runs each page's code in an empty folder."""

import os
import sys
from pathlib import Path

from bayesmort import __version__

_EXTENSIONS = Path(__file__).parent / "_extensions"
sys.path.insert(0, str(_EXTENSIONS))
os.environ["PYTHONSTARTUP"] = str(_EXTENSIONS / "kernel_start.py")
# What one library thinks of another would show among the outputs.
os.environ["PYTHONWARNINGS"] = "ignore::FutureWarning"

project, release = "bayesmort", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
extensions += ["kernels", "mathml", "solutions"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4

nb_custom_formats = {".md": "pages.as_notebook"}
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_show_tb = True
nb_merge_streams = True
nb_render_image_options = {"alt": "The figure that the code above draws"}

# Docstrings mark code as Markdown does.
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True}
add_module_names = False
napoleon_use_ivar, napoleon_use_param = True, False
# The types of attributes would name private modules.
napoleon_attr_annotations = False
# Quotation marks stay straight, since docstrings have them around code.
smartquotes_action = "De"

html_theme = "furo"
html_title = "bayesmort"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"
