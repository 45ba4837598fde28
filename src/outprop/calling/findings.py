"""Signs that the library, and not the sample, made variants. Each is one sentence."""

import numpy as np

from outprop.arrays import Floats, ratio
from outprop.calling.doubts import MINOR
from outprop.calling.filters import Strand
from outprop.calling.judge import Judge
from outprop.calling.verdicts import PASS, Verdicts
from outprop.counts.accounting import independent_share, is_amplicons, is_shotgun
from outprop.counts.blocks import Block
from outprop.counts.proportions import listed_rows
from outprop.counts.spelling import DELETION

_MOST_COPIES = 0.3
_FEWEST_ALLELES = 6
_EXTRA_COMPANY = 1.5
_DEEP_STRAND, _ONE_SIDED_SHARE = 100, 0.2


def library_findings(judge: Judge) -> list[str]:
    library, found = judge.counts.library, []
    if (copies := 1 - independent_share(library)) > _MOST_COPIES:
        found.append(
            f"unmarked duplicates: {copies:.0%} of the fragments are copies of another, so an "
            "early PCR error looks like a variant. Mark the duplicates, and count again"
        )
    linked: list[Floats] = [np.empty(0)]
    one_sided: list[Floats] = [np.empty(0)]
    minor = 0
    read_length = judge.counts.bases.get("used", 0) / max(judge.counts.reads.get("used", 0), 1)
    for prepared in judge.suspects():
        block = prepared.block
        verdicts = judge.verdicts(prepared, listed_rows(block))
        is_minor = (block.alleles.kind < DELETION) & (verdicts.af < MINOR)
        called = is_minor & (verdicts.filter == PASS)
        linked.append(verdicts.af[called & (_extra_company(block, read_length) > _EXTRA_COMPANY)])
        one_sided.append(_in_one_amplicon(verdicts.take(is_minor)))
        minor += int(called.sum())
    if (fractions := np.concatenate(linked)).size >= _FEWEST_ALLELES:
        found.append(
            f"linked alleles: {fractions.size} minor calls, near {np.median(fractions):.1%}, lie "
            "on reads with other minor alleles. They are a foreign haplotype, such as a second "
            "strain, a paralogue or a nuclear copy of mtDNA, and no separate mutations"
        )
    fractions = np.concatenate(one_sided)
    is_tiled = (
        is_amplicons(library) and not is_shotgun(library) and library.get("repeated_fragments")
    )
    if is_tiled and fractions.size >= max(_FEWEST_ALLELES, _ONE_SIDED_SHARE * minor):
        found.append(
            f"few templates: {fractions.size} good alleles are in only one of the amplicons or "
            f"strands over their site, as if each grew from about {1 / np.median(fractions):.0f} "
            "molecules. Minor calls may be copying errors: use more input, or replicates"
        )
    return found


def _extra_company(block: Block, read_length: float) -> Floats:
    """A read's other changes, beyond all that the alleles in reach would give it by chance."""
    alleles = block.alleles
    depth = alleles.depth_fwd.astype(np.int64) + alleles.depth_rev
    fractions = ratio(alleles.calls, depth) * (alleles.kind < DELETION)
    summed = np.append(0, np.cumsum(fractions))
    first, last = np.searchsorted(
        alleles.key, alleles.key + np.array([[-1], [1]]) * 2 * int(read_length)
    )
    return np.asarray(alleles.company - (summed[last] - summed[first] - fractions))


def _in_one_amplicon(verdicts: Verdicts) -> Floats:
    """Where tiled amplicons overlap, each is read on one strand. Gives the fractions there."""
    if (strands := verdicts.strands) is None:
        return np.empty(0)
    deep = np.minimum(strands.depth_fwd, strands.depth_rev) >= _DEEP_STRAND
    sides = ratio(strands.calls_fwd, strands.depth_fwd), ratio(strands.calls_rev, strands.depth_rev)
    return np.asarray(np.maximum(*sides)[deep & (verdicts.filter == Strand.name)])
