"""Read pairs of molecules with UMIs, whose errors arise where real ones do."""

import random

import numpy as np
import pysam

READ = 70
_LETTERS = np.frombuffer(b"ACGT", np.uint8)


def _mutated(rng, bases, rate):
    bases = bases.copy()
    at = rng.integers(0, bases.size, rng.poisson(rate * bases.size))
    bases.flat[at] = (bases.flat[at] + rng.integers(1, 4, len(at))) % 4
    return bases


def _texts(bases):
    return _LETTERS[bases].view(f"S{bases.shape[1]}").ravel().astype(str).tolist()


def write_library(
    folder,
    name,
    molecules,
    *,
    variants=(),
    places=((100, 200),),
    copies=2.0,
    duplex=False,
    strand_errors=1e-4,
    read_errors=1e-3,
    umi_errors=0.003,
    umi_letters=8,
    tagged=True,
    seed=0,
):
    """Writes ref.fa and NAME.bam, and gives the reference.

    ``variants`` are 0-based positions with the number of molecules that have the next base there.
    Every molecule is of one of the ``places``, which have one length. A strand's errors are in all
    its ``copies``.
    """
    rng, places = np.random.default_rng(seed), np.array(places)
    text = "".join(random.Random(5).choices("ACGT", k=int(places.max()) + 100))
    (folder / "ref.fa").write_text(f">chr1\n{text}\n")
    length = int(places[0, 1] - places[0, 0])
    starts = np.sort(rng.choice(places[:, 0], molecules))
    reference = np.array(["ACGT".index(base) for base in text], np.uint8)
    bases = reference[starts[:, None] + np.arange(length)]
    for position, carriers in variants:
        covering = np.flatnonzero((starts <= position) & (position < starts + length))
        chosen = rng.choice(covering, carriers, replace=False)
        bases[chosen, position - starts[chosen]] = (reference[position] + 1) % 4
    umis = rng.integers(0, 4, (molecules, 2 * umi_letters), np.uint8)

    molecule = np.repeat(np.arange(molecules), 1 + duplex)
    bottom = np.arange(len(molecule)) % 2 if duplex else rng.integers(0, 2, molecules)
    strand = np.repeat(np.arange(len(molecule)), 1 + rng.poisson(copies - 1, len(molecule)))
    bases = _mutated(rng, bases[molecule], strand_errors)[strand]
    molecule, bottom = molecule[strand], bottom[strand].tolist()
    umis = _texts(_mutated(rng, umis[molecule], umi_errors))
    sides = [_texts(_mutated(rng, x, read_errors)) for x in (bases[:, :READ], bases[:, -READ:])]

    lines = []
    for at, start in enumerate(starts[molecule].tolist()):
        halves = (umis[at][:umi_letters], umis[at][umi_letters:])[:: -1 if bottom[at] else 1]
        ends, flags = (start, start + length - READ), (163, 83) if bottom[at] else (99, 147)
        tag = f"\tRX:Z:{'-'.join(halves)}" * tagged
        for side in (0, 1):
            line = (
                f"p{at}\t{flags[side]}\tchr1\t{ends[side] + 1}\t60\t{READ}M\t="
                f"\t{ends[1 - side] + 1}\t{length * (1 - 2 * side)}"
                f"\t{sides[side][at]}\t{'F' * READ}{tag}\n"
            )
            lines.append((ends[side], line))
    lines.sort(key=lambda line: line[0])
    sam, bam = folder / f"{name}.sam", str(folder / f"{name}.bam")
    sam.write_text(f"@SQ\tSN:chr1\tLN:{len(text)}\n" + "".join(line for _, line in lines))
    pysam.view("-1", "-o", bam, str(sam), catch_stdout=False)
    pysam.index(bam)
    sam.unlink()
    return text
