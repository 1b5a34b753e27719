"""Imports run one way, as CONTRIBUTING.md describes."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "ckt_nb"
SOURCES = {path.stem: path.read_text(encoding="utf-8") for path in PACKAGE.glob("*.py") if path.stem != "_modidx"}
NUMBERS = {name: int(re.search(r"File to edit: \.\./nbs/api/(\d\d)", text)[1]) for name, text in SOURCES.items()}


def imported(name):
    """The package's modules that this one imports when it is loaded."""
    for node in ast.parse(SOURCES[name]).body:
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("ckt_nb")):
            module = (node.module or "").removeprefix("ckt_nb").lstrip(".")
            yield from [module] if module else (alias.name for alias in node.names)


def allowed(own, other):
    if other >= 90:
        return 80 <= own < 90 or other < own
    return other < (10 if own >= 90 else own)


@pytest.mark.parametrize("name", sorted(SOURCES))
def test_a_module_imports_only_from_below(name):
    assert [other for other in imported(name) if not allowed(NUMBERS[name], NUMBERS[other])] == []


def test_every_module_has_its_notebook():
    assert sorted(NUMBERS.values()) == sorted(int(path.name[:2]) for path in PACKAGE.parent.glob("nbs/api/*.ipynb"))


def test_heavy_libraries_load_only_when_used():
    script = """
import sys, ckt_nb as ckt
assert not {"numba", "pandas", "scipy"} & set(sys.modules)
ckt.equality_test, ckt.tree_test, ckt.fit_copulas, ckt.read_table, ckt.datasets, ckt.returns
print(*{"matplotlib", "ipywidgets", "arch", "statsmodels", "pyvinecopulib"} & set(sys.modules), end="")
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == ""
