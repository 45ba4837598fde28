"""What outprop writes into a VCF about each allele."""

import json
from typing import Any, NamedTuple

from outprop.names import one_line


class Field(NamedTuple):
    key: str
    column: str  # of the table of verdicts
    kind: str
    description: str


STATISTICS = [
    Field("OP_LOW", "af_low", "Float", "Lower end of the 95% interval of the fraction"),
    Field("OP_HIGH", "af_high", "Float", "Upper end of the 95% interval of the fraction"),
    Field("OP_BG", "background", "Float", "Fraction expected from noise"),
    Field("OP_LIMIT", "limit", "Float", "Least fraction that would be called with 95% power"),
    Field("OP_P", "p_value", "Float", "P-value against the noise"),
    Field("OP_Q", "q_value", "Float", "Least false discovery rate at which it is an outlier"),
    Field("OP_VOTES", "votes", "Integer", "Patterns that found it outlying (S)"),
    Field("OP_CHECKS", "checks", "Integer", "Patterns that checked it (C)"),
]


def definition(section: str, key: str, number: str, kind: str, description: str) -> str:
    return f'##{section}=<ID={key},Number={number},Type={kind},Description="{description}">'


def filter_definition(name: str, description: str) -> str:
    return f'##FILTER=<ID={name},Description="{description}">'


def settings_line(key: str, settings: dict[str, Any]) -> str:
    return f"##{key}={one_line(json.dumps(settings, ensure_ascii=False))}"


def cell(value: object) -> str:
    if isinstance(value, float):
        return "." if value != value else f"{value:.4g}"
    return "." if value is None else str(value)
