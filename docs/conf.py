"""Sphinx settings. A build runs every example, and puts its output on the page."""

import os
import sys
from pathlib import Path

from traitlets.config import Config

import fgee_sm

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "fgee_sm"
release = fgee_sm.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "jupyter_sphinx",
    "link_names",
    "require_outputs",
]
default_role = "literal"
exclude_patterns = ["_build", "_templates", "examples", "jupyter_execute"]
templates_path = ["_templates"]

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_context = {"default_mode": "light"}  # as the figures are
html_sidebars = {"index": [], "when": []}
html_theme_options = {
    "navbar_end": [],
    "footer_start": [],
    "footer_end": [],
    "show_toc_level": 2,
    # Code and tables need the room that a second sidebar would take.
    "secondary_sidebar_items": {"api/*": ["page-toc"]},
}

autodoc_typehints = "none"
napoleon_use_param = False  # which would repeat what several arguments share
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
autosummary_context = {
    # Users get these from a call, so their constructors are not public.
    "returned": [
        "FunctionalGEEResults",
        "FunctionalGEEResultsWrapper",
        "CurveEstimates",
        "CurvePrediction",
        "ChannelModels",
        "ChannelResults",
        "ChannelEstimates",
        "Simulation",
    ]
}

os.environ.pop("MPLBACKEND", None)  # which would keep the kernels from drawing inline
jupyter_execute_kwargs = {
    "timeout": -1,
    "allow_errors": True,  # jupyter-sphinx reports them itself, with their page
    "config": Config({"KernelManager": {"transport": "ipc" if os.name == "posix" else "tcp"}}),
}
jupyter_sphinx_require_url = ""
jupyter_sphinx_embed_url = "no_widgets.js"


def examples_to_run() -> str:
    """A pattern for the gallery's scripts, without the photometry if its data cannot be had."""
    try:
        fgee_sm.datasets.fetch_photometry()
    except OSError as error:
        print(f"The photometry example will show no output. {error}")
        return r"(?<!photometry)\.py$"
    return r"\.py$"


sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": examples_to_run(),
    "within_subsection_order": "gallery_order.ORDER",
    "reference_url": {"fgee_sm": None},
    "ignore_repr_types": r"matplotlib",
    "thumbnail_size": (480, 320),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}


def without_unknown(app, what, name, obj, options, signature, returns):
    """``**unknown`` only catches misspelt arguments, for a clearer error."""
    return signature and signature.replace(", **unknown", ""), returns


def setup(app):
    app.connect("autodoc-process-signature", without_unknown)
