"""Tables of proportions with known outliers, and how well the published method finds them."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from outprop.arrays import Array, records
from outprop.errors import OutpropError
from outprop.files import rereadable
from outprop.io.tables.cells import read_cells
from outprop.io.tables.text import open_table
from outprop.model.stats.binomial import binomial_log_mass
from outprop.model.stats.patterns import Patterns, pattern_size
from outprop.published.regions import region_edges
from outprop.published.vote import decide, vote
from outprop.settings import Voting, check_share, check_whole

MAX_DEPTH = 10**7
MAX_COLUMNS = 10**7
MAX_TABLES = 10**7
_PUBLISHED = ("sensitivity", "specificity")


@dataclass(frozen=True)
class Scenario:
    """``columns`` proportions, of which ``outliers`` are drawn from the outlier region."""

    tails: int
    columns: int
    outliers: int
    depths: tuple[int, ...]
    rate: float
    alpha: float

    def __post_init__(self) -> None:
        check_whole("tails", self.tails, 1, 2)
        check_whole("columns", self.columns, 2, MAX_COLUMNS)
        check_whole("outliers", self.outliers, 0, self.columns - 1)
        for depth in self.depths:
            check_whole("depths", depth, 1, MAX_DEPTH)
        check_share("rate", self.rate)
        check_share("alpha", self.alpha)


@dataclass(frozen=True)
class Score:
    sensitivity: float
    specificity: float
    bias: float
    variance: float
    mse: float


Case = tuple[Scenario, dict[str, float]]  # with what was published about it


def published_scenarios() -> list[Case]:
    """Returns the paper's settings, each with the sensitivity and specificity that it reports."""
    with resources.as_file(
        resources.files("outprop.validation.simulate") / "published.tsv"
    ) as path:
        return read_scenarios(path)


def read_scenarios(path: Path) -> list[Case]:
    kinds = {
        "tails": int,
        "columns": int,
        "outliers": int,
        "depths": str,
        "rate": str,
        "alpha": str,
    }
    with rereadable(path) as file:
        table = open_table(file, path, lambda keys: keys >= kinds.keys(), ", ".join(kinds))
        places = {name: table.find(name) for name in (*kinds, *_PUBLISHED)}
        wanted = {name: (at, kinds.get(name, str)) for name, at in places.items() if at is not None}
        rows = list(records(read_cells(table, wanted)))
    if not rows:
        raise OutpropError(f"{path}: expected at least one scenario, found none")
    cases = []
    for row in rows:
        try:
            shares = {x: _number(row[x], x) for x in ("rate", "alpha", *_PUBLISHED) if x in row}
            numbers = (_number(depth, "depths") for depth in row["depths"].split(","))
            depths: Any = tuple(int(x) if x.is_integer() else x for x in numbers)
            whole = row["tails"], row["columns"], row["outliers"]
            cases.append(
                (Scenario(*whole, depths, shares.pop("rate"), shares.pop("alpha")), shares)
            )
        except ValueError as error:
            raise table.error(row["line"], str(error)) from error
    return cases


def _number(text: str, column: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise OutpropError(f"expected a number in column {column}, found {text!r:.40}") from None


def _outlier_distribution(scenario: Scenario, depth: int) -> tuple[Array, Array]:
    """Returns the counts of the outlier region less its edges, each tail that is left being equally
    likely.
    """
    (low,), (high,) = region_edges(np.array([depth]), scenario.rate, scenario.alpha, scenario.tails)
    tails = [tail for tail in (np.arange(low), np.arange(high + 1, depth + 1)) if tail.size]
    if not tails:
        raise OutpropError(
            f"depth {depth}, rate {scenario.rate}, alpha {scenario.alpha}: expected an outlier "
            "region to draw from, found none; raise the depth or alpha"
        )
    chances = []
    for tail in tails:
        log_mass = binomial_log_mass(tail, np.array(depth), scenario.rate)
        mass = np.exp(log_mass - log_mass.max())
        chances.append(mass / mass.sum() / len(tails))
    chance = np.concatenate(chances)
    return np.concatenate(tails)[chance > 0], chance[chance > 0]


def estimate_error(
    alt_reads: Array, depths: Array, outlier: Array, rate: float, masks: Array
) -> tuple[Array, Array]:
    """Bias and variance of each pattern's estimate, with the outliers' counts held fixed."""
    table = np.column_stack([depths, outlier * (alt_reads - depths * rate), ~outlier * depths])
    total, excess, inlying = (masks.astype(float) @ table).T
    return excess / total, rate * (1 - rate) * inlying / total**2


def run_scenario(scenario: Scenario, tables: int, voting: Voting) -> Score:
    """Returns the scenario's score.

    The scenario's own alpha and tails apply, not those of the voting.
    """
    check_whole("tables", tables, 1, MAX_TABLES)
    rng = np.random.default_rng(voting.seed)
    size = pattern_size(scenario.columns, voting.pattern_fraction)
    outlier = np.arange(scenario.columns) < scenario.outliers
    outlying = {d: _outlier_distribution(scenario, d) for d in scenario.depths if outlier.any()}
    found, errors = np.zeros(scenario.columns), np.zeros(3)
    for _ in range(tables):
        depths = rng.choice(scenario.depths, scenario.columns)
        alt_reads = rng.binomial(depths, scenario.rate)
        for depth, (counts, chance) in outlying.items():
            rows = outlier & (depths == depth)
            alt_reads[rows] = rng.choice(counts, rows.sum(), p=chance)
        drawn = Patterns(scenario.columns, size, voting.patterns, int(rng.integers(2**63)))
        votes, checks, _ = vote(alt_reads, depths, drawn, scenario.alpha, scenario.tails)
        found += decide(alt_reads, depths * scenario.rate, votes, checks, voting.ratio).outlier
        for masks in drawn:
            bias, variance = estimate_error(alt_reads, depths, outlier, scenario.rate, masks)
            errors += bias.sum(), variance.sum(), (bias**2 + variance).sum()
    return Score(
        float(found[outlier].mean()) / tables if outlier.any() else float("nan"),
        1 - float(found[~outlier].mean()) / tables,
        *(errors / tables / voting.patterns).tolist(),
    )
