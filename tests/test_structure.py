"""Imports go one way, and the statistics do no I/O."""

import ast

import pytest

from conftest import ROOT

PACKAGE = ROOT / "src/outprop"
# A module may import only from its own package and from the layers above its line.
LAYERS = [
    {"errors", "arrays", "layout", "progress", "messages"},
    {"names", "files"},
    {"settings"},
    {"stats"},
    {"counts"},
    {"noise", "reference"},
    {"published"},
    {"calling"},
    {"haplotypes"},
    {"qc"},
    {"formats", "samples"},
    {"annotation"},
    {"counting", "filtering", "simulate"},
    {"report"},
    {"steps", "pipeline"},
    {"validation"},
    {"api", "cli"},
    {"__init__", "__main__"},
]
LAYER_OF = {name: number for number, layer in enumerate(LAYERS) for name in layer}
WITHOUT_FILES = ["stats", "counts", "noise", "published", "calling", "haplotypes"]
PURE = {"abc", "bisect", "collections", "copy", "dataclasses", "functools", "itertools", "math"}
PURE |= {"typing", "numpy", "scipy"}


def nodes(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        yield from ast.walk(ast.parse(path.read_text()))


def imported(part):
    for node in nodes(part):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def own_imports(part):
    return {x[1] for x in imported(part) if x[0] == "outprop"} - {part, "__version__"}


def test_every_part_has_its_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in parts} == set(LAYER_OF)


@pytest.mark.parametrize("part", sorted(LAYER_OF))
def test_no_import_points_back(part):
    assert [name for name in own_imports(part) if LAYER_OF[name] >= LAYER_OF[part]] == []


@pytest.mark.parametrize("part", WITHOUT_FILES)
def test_no_file_is_opened(part):
    assert {x[0] for x in imported(part)} <= PURE | {"outprop"}
    assert own_imports(part) <= {"arrays", "errors", "settings", *WITHOUT_FILES}
    names = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes(part)}
    assert not names & {"open", "print", "load", "save", "loadtxt", "savetxt", "fromfile", "tofile"}


def test_only_counting_reads_alignments():
    readers = {
        part
        for part in LAYER_OF
        if any(getattr(node, "attr", None) == "AlignmentFile" for node in nodes(part))
    }
    assert readers == {"counting"}
