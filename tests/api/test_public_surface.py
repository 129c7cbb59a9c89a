"""The names that are promised, and the direction in which the layers depend on each other."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import fgee_sm

PACKAGE = Path(fgee_sm.__file__).parent
# Each folder's parts, in the order in which they may import one another.
ORDER = {
    "": "_common _sections _core _input _terms _model _answers _api",
    "_core": "memo semidefinite reductions observed_entries families execution bases correlation "
    "equations estimation inference functionals score_test linear diagnostics method",
    "_input": "columns data formula containers",
    "_answers": "report curves questions channels plots",
}
SOURCES = [path for path in PACKAGE.rglob("*.py") if not path.stem.startswith("__")]


def module_of(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


def imports_of(path):
    """The package's modules that a file imports, each as the parts of its name."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = (
                *module_of(path)[: -node.level],
                *filter(None, (node.module or "").split(".")),
            )
            if not PACKAGE.joinpath(*source).is_dir():
                yield source
            elif source:  # the top's own `from_state` is what every pickle names
                yield from ((*source, alias.name) for alias in node.names)


def crossings():
    """For each import, the deepest folder that holds both files, and their parts of it."""
    for path in SOURCES:
        for imported in imports_of(path):
            here = module_of(path)
            depth = next(n for n, (a, b) in enumerate(zip(here, imported, strict=False)) if a != b)
            yield ".".join(here[:depth]), here[depth], imported[depth]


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


def test_a_part_imports_only_earlier_ones():
    for folder, parts in ORDER.items():
        found = {
            module_of(path)[bool(folder)] for path in SOURCES if folder in ("", module_of(path)[0])
        }
        assert found - {"datasets"} == set(parts.split())
    for folder, importer, imported in crossings():
        if folder in ORDER and importer != "datasets":
            parts = ORDER[folder].split()
            assert parts.index(imported) < parts.index(importer), (folder, importer, imported)


def test_no_folder_has_an_import_circle():
    graph = {}
    for folder, importer, imported in crossings():
        graph.setdefault((folder, importer), set()).add((folder, imported))
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_folders_are_small_and_files_have_names_of_their_own():
    assert len({module_of(path)[0] for path in SOURCES if path.parent != PACKAGE}) <= 9
    assert max(Counter(path.parent for path in SOURCES).values()) <= 15
    assert len({path.stem for path in SOURCES}) == len(SOURCES)


def test_the_core_knows_nothing_of_frames_or_formulas():
    pattern = re.compile(r"\b(?:pd|patsy|matplotlib|mpl|plt)\.\w+")
    used = {
        name for p in (PACKAGE / "_core").rglob("*.py") for name in pattern.findall(p.read_text())
    }
    assert used == {"pd.factorize"}  # a hash table for arrays, which NumPy lacks


def test_few_files_name_a_kind_of_term():
    outside = [path for path in SOURCES if module_of(path)[0] != "_terms"]
    kinds = {("_terms", "lag"), ("_terms", "surface")}
    importers = {p.stem for p in outside if kinds & {name[:2] for name in imports_of(p)}}
    assert importers == {"kernels_by_name"}
    naming = [p for p in outside if re.search(r"(?<![\w.}])(lag|s)\(", p.read_text())]
    not_public = {path.stem for path in naming if module_of(path)[0] != "_api"}
    assert not_public == {"kernels_by_name", "unknown_history"}


@pytest.mark.slow
def test_matplotlib_dask_and_pooch_are_imported_late():
    script = "import sys, fgee_sm; print({'matplotlib', 'dask', 'pooch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
