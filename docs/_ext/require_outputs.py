"""Warn of an example in the guide that shows no output."""

from __future__ import annotations

from docutils import nodes
from jupyter_sphinx.ast import CellOutputNode, JupyterCellNode
from sphinx.application import Sphinx
from sphinx.util import logging

logger = logging.getLogger(__name__)


def require_outputs(app: Sphinx, doctree: nodes.document) -> None:
    for cell in doctree.findall(JupyterCellNode):
        has_output = any(output.children for output in cell.findall(CellOutputNode))
        if not has_output and not cell["hide_code"]:
            logger.warning("This example shows no output.", location=cell)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", require_outputs)
    return {"parallel_read_safe": True}
