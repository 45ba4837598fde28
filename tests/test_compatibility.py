"""What a release offered is still there. test_tables.py opens what it stored."""

import json

import interface
import pytest


@pytest.fixture(params=sorted(interface.STORED.glob("interface-*.json")), ids=lambda x: x.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_command_keeps_its_flags(released):
    now = interface.flags()
    assert "--ref" in released["flags"]["call"]
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now[command]), command


def test_every_function_takes_the_calls_that_it_took(released):
    now = interface.parameters()
    for name, before in released["parameters"].items():
        positional = [x for x in before if x[1] != "KEYWORD_ONLY"]
        assert now[name][: len(positional)] == positional
        assert all(x in now[name] for x in before), name
        assert not any("_empty" in x[2] for x in now[name] if x not in before), name


def test_the_config_keeps_its_keys(released):
    assert set(released["config_keys"]) <= set(interface.config_keys())


def test_tables_keep_their_columns_in_order(released):
    now = interface.columns()
    for table, before in released["columns"].items():
        assert now[table][: len(before)] == before
