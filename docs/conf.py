"""Sphinx settings. The html builder runs the plot examples, and the doctest builder the rest."""

import fgee_sm

project = "fgee_sm"
release = fgee_sm.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
]
default_role = "literal"
exclude_patterns = ["_build"]
html_theme_options = {"page_width": "1100px"}
html_show_copyright = False

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False

# The examples write their files to a folder of their own.
doctest_global_setup = """
import os, tempfile
_home, _folder = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_folder.name)
"""
doctest_global_cleanup = "os.chdir(_home)"

plot_include_source = True
plot_formats = [("png", 100)]
plot_html_show_formats = False
plot_html_show_source_link = False
