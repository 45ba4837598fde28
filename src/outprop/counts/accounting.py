"""What the numbers of reads and bases used and dropped should tell a user."""

from outprop.counts.blocks import Counts

# These two count something else than reads or bases dropped.
_REMARKS = ("used_without_qualities", "unknown_reference_sites")
# Losing these is what the user asked for, or counts the same fragment twice.
_INTENDED = ("other_sample", "mate_overlap", "same_molecule", "primer")
_AT_PRIMERS, _FEWEST_STACKED, _FEWEST_SCATTERED = 0.6, 20, 200
_MOST_CLIPPED = 0.2
_FEWEST_CHECKED, _MOST_OF_ONE_UMI, _MOST_SPLIT, _FEWEST_SPLIT = 100, 0.9, 0.05, 20
_SPLITS = {
    "split_by_ends": "the copies of a molecule do not end at the same bases",
    "split_by_length": "their UMI has lost a letter",
}


def summed(parts: list[dict[str, int]]) -> dict[str, int]:
    return {
        name: sum(part.get(name, 0) for part in parts)
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def dropped(fates: dict[str, int]) -> dict[str, int]:
    return {name: n for name, n in fates.items() if n and name not in ("used", *_REMARKS)}


def describe(fates: dict[str, int]) -> str:
    return (
        ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in dropped(fates).items()) or "none"
    )


def counting_warnings(counts: Counts) -> list[str]:
    reads, bases = counts.reads, counts.bases
    if not reads:
        return []
    found = []
    if not bases["used"]:
        found.append("no usable reads in the targets, so the result is empty")
    for what, fates in (("reads", reads), ("bases", bases)):
        if sum(n for name, n in dropped(fates).items() if name not in _INTENDED) > fates["used"]:
            found.append(f"most {what} were dropped ({describe(fates)}; used {fates['used']:,})")
    if n := reads["no_sequence"]:
        found.append(
            f"{n:,} reads have no sequence (SEQ is *) or no aligned base, and were dropped"
        )
    if n := reads["used_without_qualities"]:
        found.append(f"{n:,} reads have no base qualities (QUAL is *); all their bases were used")
    if n := bases["unknown_reference_sites"]:
        found.append(
            f"{n:,} covered sites were skipped, as the reference is not A, C, G or T there; "
            "so are deletions of them"
        )
    if "primers" in counts.settings and (share := _share_at_primers(counts.library)) < _AT_PRIMERS:
        found.append(
            f"only {share:.0%} of the amplicon reads start at a primer of "
            f"{counts.settings['primers']}: if it is another scheme's, primer bases were counted"
        )
    library = counts.library
    if (
        is_shotgun(library)
        and (share := library.get("clipped_forward_reads", 0) / library["forward_reads"])
        > _MOST_CLIPPED
    ):
        found.append(
            f"{share:.0%} of the reads are clipped by 25 bases or more. If the reference is too "
            "far from the sample, reads are lost where they differ most: align them to a nearer "
            "one, or to the sample's consensus"
        )
    return found + _umi_warnings(library)


def _umi_warnings(library: dict[str, int]) -> list[str]:
    found, fragments = [], library.get("checked_fragments", 0)
    if fragments < _FEWEST_CHECKED:
        return []
    if (share := library["of_the_commonest_umi"] / fragments) > _MOST_OF_ONE_UMI:
        found.append(
            f"{share:.0%} of the first {fragments:,} fragments have one and the same UMI, so "
            "their molecules are merged. Is it the sample's index? Put the UMI in a tag"
        )
    for name, cause in _SPLITS.items():
        if library[name] >= max(_MOST_SPLIT * library["checked_families"], _FEWEST_SPLIT):
            found.append(
                f"{library[name] / library['checked_families']:.0%} of the first UMI families "
                f"seem to be parts of others, as {cause}. Such a molecule counts more than once: "
                "group the reads with a tool that allows for this, and that writes the tag MI"
            )
    return found


def is_amplicons(library: dict[str, int]) -> bool:
    """Returns whether the reads are stacked on a few starts."""
    stacked = library.get("stacked_reads", 0)
    return stacked >= _FEWEST_STACKED and 2 * stacked > library["forward_reads"]


def is_paired_amplicons(counts: Counts) -> bool:
    library = counts.library
    is_paired = library.get("repeated_fragments", 0) > 0
    is_tiled = is_amplicons(library) and not is_shotgun(library)
    return counts.stated_amplicons or (is_paired and is_tiled)


def _share_at_primers(library: dict[str, int]) -> float:
    """Amplicons that were fragmented start anywhere, which says nothing of the primers."""
    return library["stacked_at_primers"] / library["stacked_reads"] if is_amplicons(library) else 1


def is_shotgun(library: dict[str, int]) -> bool:
    """Returns whether paired fragments start anywhere."""
    scattered = library.get("scattered_fragments", 0)
    return scattered >= _FEWEST_SCATTERED and 4 * scattered > library["forward_reads"]


def independent_share(library: dict[str, int]) -> float:
    """Returns the share of fragments that are no copy of another, or 1 where their ends cannot
    tell.
    """
    if not is_shotgun(library) or family_sizes(library):
        return 1.0
    copies = library["repeated_fragments"] - library["repeated_by_chance"]
    return 1 - max(copies, 0) / library["forward_reads"]


def copies_of_a_molecule(counts: Counts) -> float | None:
    """Returns the mean number of counted fragments of a molecule, or None where their ends cannot
    tell.
    """
    if not is_shotgun(counts.library) or family_sizes(counts.library):
        return counts.stated_copies
    return round(1 / max(independent_share(counts.library), 1e-3), 2)


def family_sizes(library: dict[str, int]) -> list[int]:
    """Returns the molecules of 1, 2 and more fragments, the last with all larger.

    It is empty without UMIs.
    """
    return [number for name, number in library.items() if name.startswith("families_of_")]


def molecule_figures(library: dict[str, int]) -> dict[str, float | None]:
    molecules = sum(family_sizes(library))
    names = "molecules", "family_size", "duplex_share"
    if not molecules:
        return dict.fromkeys(names)
    sums = library["fragments_in_families"], library["duplexes"]
    return dict(zip(names, (molecules, *(x / molecules for x in sums)), strict=True))
