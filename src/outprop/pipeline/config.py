"""The workflow's config and samples, checked against their schemas."""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from typing import Any

import jsonschema
import yaml

from outprop.errors import OutpropError
from outprop.pipeline.location import snakefile

log = logging.getLogger(__name__)


@cache
def schema(name: str) -> Any:
    return yaml.safe_load((snakefile().parent / "schemas" / f"{name}.schema.yaml").read_text())


def check(values: Mapping[str, Any], name: str, place: str) -> None:
    """Each property's ``title`` in the schema says what is expected of it."""
    properties = schema(name)["properties"]
    validator: Any = jsonschema.Draft202012Validator(schema(name))
    for error in validator.iter_errors(values):
        if error.path:
            key = error.path[0]
            problem = f"{key}: expected {properties[key]['title']}, found {values[str(key)]!r:.80}"
        elif error.validator == "required":
            key = next(key for key in error.validator_value if key not in values)
            problem = f"expected {key} ({properties[key]['title']}), found none"
        elif error.validator == "additionalProperties":
            key = next(key for key in values if key not in properties)
            problem = f"expected one of {', '.join(properties)}, found {key}"
        else:
            problem = f"expected {error.schema['title']}"
        raise OutpropError(f"{place}: {problem}")


def plain_values(value: Any) -> Any:
    """Paths as text, tuples as lists, and without the keys that have no value."""
    if isinstance(value, Mapping):
        return {key: plain_values(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def checked_config(config: Mapping[str, Any], as_module: bool) -> dict[str, Any]:
    """A host may pass its whole config. Its own keys are left out, unless they look like a slip."""
    properties = schema("config")["properties"]
    samples = config.get("samples")
    if isinstance(samples, Mapping) and (empty := [x for x in samples if samples[x] is None]):
        raise OutpropError(f"config: samples: {empty[0]}: expected a BAM or a VCF, found neither")
    found = {}
    for key, value in plain_values(config).items():
        if key in properties:
            found[key] = _typed(value, properties[key].get("type"))
            continue
        meant = get_close_matches(str(key), [x for x in properties if x not in config], 1, 0.75)
        if meant:
            raise OutpropError(f"config: expected a known key, found {key}; is it {meant[0]}?")
        if not as_module:
            raise OutpropError(f"config: expected one of {', '.join(properties)}, found {key}")
        log.warning("outprop: config: %s is not one of its keys, and is ignored", key)
    check(found, "config", "config")
    return found


def _typed(value: Any, kind: object) -> Any:
    """YAML reads 1e-3 as text, and --config reads every nested value so."""
    if isinstance(value, str) and kind == "boolean":
        return {"true": True, "false": False}.get(value.lower(), value)
    if kind in ("number", "integer") and isinstance(value, str | float):
        with suppress(ValueError):
            number = float(value)
            return int(number) if kind == "integer" and number.is_integer() else number
    return value
