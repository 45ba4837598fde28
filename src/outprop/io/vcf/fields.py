"""What outprop writes into a VCF about each allele."""

import json
import re
from typing import Any, NamedTuple
from urllib.parse import quote

from outprop.calling.allele_table import NOISE, PASS
from outprop.names import one_line


class Field(NamedTuple):
    key: str
    column: str  # of the table of tested alleles
    kind: str
    description: str


# htslib keeps floats in single precision, and would read anything smaller as 0.
_LEAST_FLOAT = 1e-37
_WORDS = {PASS: "present", NOISE: "absent"}
VERDICT = Field(
    "OP_VERDICT",
    "verdict",
    "String",
    "present, absent (above OP_LIMIT), shallow, not_judged, or the filters that it failed",
)
STATISTICS = [
    Field("OP_LOW", "af_low", "Float", "Lower end of the 95% interval of the VAF"),
    Field("OP_HIGH", "af_high", "Float", "Upper end of the 95% interval of the VAF"),
    Field("OP_BG", "background", "Float", "VAF expected from noise"),
    Field(
        "OP_LIMIT", "limit", "Float", "Limit of detection: the VAF that is called with 95% power"
    ),
    Field("OP_P", "p_value", "Float", "P-value against the noise; 1e-37 stands for any less"),
    Field("OP_Q", "q_value", "Float", "Least false discovery rate at which it is an outlier"),
    Field("OP_VOTES", "votes", "Integer", "Patterns that found it outlying (S)"),
    Field("OP_CHECKS", "checks", "Integer", "Patterns that checked it (C)"),
]
# These are written where the table of tested alleles has their columns.
OF_OTHERS = [
    Field("OP_CONTROL_CALLS", "control_calls", "Integer", "Alt reads in the control or the panel"),
    Field("OP_CONTROL_DEPTH", "control_depth", "Integer", "Depth in the control or the panel"),
    Field("OP_PON", "panel_normals", "Integer", "Normals of the panel in which it stood out"),
    Field("OP_POP_AF", "population_af", "Float", "Its frequency in the population"),
]
OF_THE_NORMAL = [
    Field("OP_NORMAL_CALLS", "normal_calls", "Integer", "Alt reads in the matched normal"),
    Field("OP_NORMAL_DEPTH", "normal_depth", "Integer", "Depth in the matched normal"),
]
ANNOTATIONS = [
    Field("OP_GENE", "gene", "String", "The gene; where several overlap, they are joined by |"),
    Field("OP_AA", "aa_change", "String", "The change of amino acids in each gene"),
    Field("OP_EFFECT", "effect", "String", "The effect on each gene"),
    Field("OP_HGVS_C", "hgvs_c", "String", "The change in each gene's transcript, as HGVS"),
    Field("OP_HGVS_P", "hgvs_p", "String", "The change in each gene's protein, as HGVS"),
]
_RESERVED = re.compile(r"[%;=,:\s]")


def escaped(text: str, key: str) -> str:
    """Returns a user's text as a value in INFO.

    HGVS keeps its colon, as in other annotators' fields.
    """
    safe = ":" * key.startswith("OP_HGVS")
    return _RESERVED.sub(lambda found: quote(found[0], safe=safe), one_line(text))


def definition(section: str, key: str, number: str, kind: str, description: str) -> str:
    return f'##{section}=<ID={key},Number={number},Type={kind},Description="{description}">'


def filter_definition(name: str, description: str) -> str:
    return f'##FILTER=<ID={name},Description="{description}">'


def settings_line(key: str, settings: dict[str, Any]) -> str:
    return f"##{key}={one_line(json.dumps(settings, ensure_ascii=False))}"


def cell(value: object) -> str:
    if isinstance(value, float):
        return "." if value != value else f"{max(value, _LEAST_FLOAT) if value else 0:.4g}"
    return "." if value is None else str(value)


def status_word(status: str) -> str:
    return _WORDS.get(status, status.replace(";", "|"))


def status_of_word(word: str) -> str:
    return next((x for x, its in _WORDS.items() if its == word), word.replace("|", ";"))
