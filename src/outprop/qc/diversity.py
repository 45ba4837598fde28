"""How much two molecules of a sample differ."""

from collections import defaultdict

from outprop.arrays import Columns, records
from outprop.calling.allele_table import PASS


def nucleotide_diversity(variants: Columns, sites: int) -> float | None:
    """Returns the chance that two molecules differ at a site, by the called substitutions less
    their background.
    """
    fractions: defaultdict[tuple[str, int], defaultdict[str, float]] = defaultdict(
        lambda: defaultdict(float)
    )
    depths = {}
    for row in records(variants):
        if row["filter"] == PASS and len(row["ref"]) == len(row["alt"]) and row.get("af"):
            background = row.get("background") or 0
            net = max(row["af"] - background, 0) / (1 - background) if background < 1 else row["af"]
            for pos, base in enumerate(row["alt"], row["pos"]):
                fractions[row["chrom"], pos][base] += net
                depths[row["chrom"], pos] = max(row["depth"], 2)
    total = 0.0
    for site, bases in fractions.items():
        same = sum(x**2 for x in bases.values()) + max(1 - sum(bases.values()), 0) ** 2
        total += max(1 - same, 0) * depths[site] / (depths[site] - 1)
    return total / sites if sites else None
