"""The names that are promised, and the direction in which the layers depend on each other."""

import ast
import graphlib
import inspect
import subprocess
import sys
from collections import Counter
from pathlib import Path

import fgee_sm

PACKAGE = Path(fgee_sm.__file__).parent
LAYERS = [
    "_common",
    "_core.semidefinite",
    "_core.families",
    "_execution",
    "_bases",
    "_correlation",
    "_equations",
    "_estimation",
    "_inference",
    "_functionals",
    "_linear",
    "_diagnostics",
    "_core.method",
    "_columns",
    "_data",
    "_formula",
    "_input",
    "_storage",
    "_report",
    "_model",
    "_curves",
    "_questions",
    "_plots",
    "_api",
]


def test_the_fixed_signatures():
    def positional(function):
        parameters = inspect.signature(function).parameters.values()
        return " ".join(p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD)

    assert positional(fgee_sm.fgee) == "formula groups data subset time offset exposure"
    assert (
        positional(fgee_sm.FunctionalGEE)
        == "endog exog groups time family cov_struct missing offset exposure"
    )
    assert positional(fgee_sm.FunctionalGEE.fit) == "self maxiter ctol start_params"


def test_every_public_name_is_exported_and_documented():
    assert {name for name in vars(fgee_sm) if not name.startswith("_")} == set(fgee_sm.__all__)
    assert all(getattr(fgee_sm, name).__doc__ for name in fgee_sm.__all__)


def test_a_layer_imports_only_earlier_ones():
    assert {path.stem for path in PACKAGE.glob("_[!_]*")} == set(LAYERS)
    for rank, layer in enumerate(LAYERS):
        for path in [*(PACKAGE / layer).glob("*.py"), *PACKAGE.glob(f"{layer}.py")]:
            nodes, outside = ast.walk(ast.parse(path.read_text())), 1 + (path.parent != PACKAGE)
            imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.level == outside]
            used = {(node.module or node.names[0].name).split(".")[0] for node in imports}
            assert used - {"from_state"} <= set(LAYERS[:rank]), path  # which every pickle names


def test_folders_are_small_and_files_have_names_of_their_own():
    paths = [path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"]
    assert max(Counter(path.parent for path in paths).values()) <= 15
    assert len({path.stem for path in paths}) == len(paths)


def test_no_layer_has_an_import_circle():
    for layer in LAYERS:
        graph = {}
        for path in (PACKAGE / layer).glob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text()))
            imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.level == 1]
            graph[path.stem] = {n.module or alias.name for n in imports for alias in n.names}
        assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_matplotlib_and_dask_are_imported_late():
    script = "import sys, fgee_sm; print({'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
