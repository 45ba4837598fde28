"""The workflow's config and samples, checked against their schemas."""

import io
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from outprop.errors import OutpropError
from outprop.files import rereadable
from outprop.io.tables.text import read_lines, require_text
from outprop.pipeline.location import snakefile

log = logging.getLogger(__name__)

USUAL_CONFIG = Path("config/config.yaml")
OF_THE_LAUNCH = "_launch"  # the key under which `outprop run` tells its jobs of itself


@cache
def schema(name: str) -> Any:
    return yaml.safe_load((snakefile().parent / "schemas" / f"{name}.schema.yaml").read_text())


def check(values: Mapping[str, Any], name: str, place: str) -> None:
    """Raises an error for a value that the schema refuses.

    Each property's ``title`` there says what is expected of it.
    """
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
    """Returns the value with paths as text, tuples as lists, and without the keys that have no
    value.
    """
    if isinstance(value, Mapping):
        return {key: plain_values(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_config(path: Path) -> dict[str, Any]:
    """Returns the config as Snakemake reads it, but in any encoding that a sheet may have."""
    from snakemake.common.configfile import load_configfile
    from snakemake_interface_common.exceptions import WorkflowError

    with rereadable(path) as file:
        lines = [require_text(line, path, number) for number, line in read_lines(file, path)]
    try:
        return dict(load_configfile(io.StringIO("\n".join(lines) + "\n")))
    except WorkflowError as error:
        raise OutpropError(f"{path}: {error}") from None


def with_usual_config(config: Mapping[str, Any], stands_alone: bool) -> dict[str, Any]:
    """Returns config/config.yaml, in which each key from the command line replaces its own as a
    whole.
    """
    if not USUAL_CONFIG.is_file() or (stands_alone and "samples" in config):
        return dict(config)
    return read_config(USUAL_CONFIG) | dict(config)


def checked_config(config: Mapping[str, Any], as_module: bool) -> dict[str, Any]:
    """Returns the checked config.

    A host may pass its whole config. Its own keys are left out, with a warning.
    """
    properties = schema("config")["properties"]
    samples = config.get("samples")
    if isinstance(samples, Mapping) and (empty := [x for x in samples if samples[x] is None]):
        raise OutpropError(f"config: samples: {empty[0]}: expected a BAM or a VCF, found neither")
    found = {}
    for key, value in plain_values(config).items():
        if key in properties:
            found[key] = _typed(value, properties[key].get("type"))
            if key == "fractions":
                found[key] = [
                    _typed(x, "number") for x in (value if isinstance(value, list) else [value])
                ]
            continue
        meant = get_close_matches(str(key), [x for x in properties if x not in config], 1, 0.75)
        hint = f"; is it {meant[0]}?" if meant else ""
        if not as_module:
            known = "a known key" if meant else f"one of {', '.join(properties)}"
            raise OutpropError(f"config: expected {known}, found {key}{hint}")
        log.warning("outprop: config: %s is not one of its keys, and is ignored%s", key, hint)
    check(found, "config", "config")
    return found


def _typed(value: Any, kind: object) -> Any:
    """Returns the value as its key's type.

    YAML reads 1e-3 as text, and --config reads every nested value so.
    """
    if isinstance(value, str) and kind == "boolean":
        return {"true": True, "false": False}.get(value.lower(), value)
    if kind in ("number", "integer") and isinstance(value, str | float):
        with suppress(ValueError):
            number = float(value)
            return int(number) if kind == "integer" and number.is_integer() else number
    return value
