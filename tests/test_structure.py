"""Imports go one way, and the statistics do no I/O."""

import ast

import pytest

from conftest import ROOT

PACKAGE = ROOT / "src/outprop"
# A module may import only from its own package and from the layers above its line.
LAYERS = [
    {"errors", "arrays", "layout", "status", "progress", "messages"},
    {"names", "files"},
    {"settings", "model"},
    {"model.stats"},
    {"counts"},
    {"model.noise", "reference"},
    {"published"},
    {"calling"},
    {"calling.haplotypes"},
    {"calling.sample"},
    {"qc"},
    {"io", "qc.samples"},
    {"annotation"},
    {"counting", "calling.filtering", "validation.simulate"},
    {"report"},
    {"steps", "pipeline"},
    {"validation"},
    {"api", "cli"},
    {"__init__", "__main__"},
]
LAYER_OF = {name: number for number, layer in enumerate(LAYERS) for name in layer}
WITHOUT_FILES = [
    "model.stats",
    "counts",
    "model.noise",
    "published",
    "calling",
    "calling.haplotypes",
    "calling.sample",
]
PURE = {"abc", "bisect", "collections", "copy", "dataclasses", "functools", "itertools", "math"}
PURE |= {"typing", "numpy", "scipy"}


def part_of(names):
    """A folder's subfolder may be a part of its own."""
    return ".".join(names[:2]) if ".".join(names[:2]) in LAYER_OF else names[0]


def nodes(part):
    for path in PACKAGE.rglob("*.py"):
        if part_of(path.relative_to(PACKAGE).with_suffix("").parts) == part:
            yield from ast.walk(ast.parse(path.read_text()))


def imported(part):
    for node in nodes(part):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def own_imports(part):
    return {part_of(x[1:]) for x in imported(part) if x[0] == "outprop"} - {part, "__version__"}


def test_every_part_has_its_layer():
    modules = (path.relative_to(PACKAGE).with_suffix("") for path in PACKAGE.rglob("*.py"))
    assert {part_of(path.parts) for path in modules} == set(LAYER_OF)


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
