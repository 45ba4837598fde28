"""A sample's consensus as FASTA."""

import gzip
from collections.abc import Iterable
from pathlib import Path

_WIDTH = 70


def write_fasta(
    sequences: Iterable[tuple[str, str]], sample: str, several: bool, path: Path, packed: bool
) -> None:
    """Writes the sequences.

    A record is named for the sample, and for its contig too if there are several.
    """
    name = "_".join(sample.split())
    with path.open("wb") as raw:
        for contig, bases in sequences:
            lines = (bases[at : at + _WIDTH] for at in range(0, len(bases), _WIDTH))
            title = f">{name}{f'_{contig}' * several} {contig}"
            text = "\n".join([title, *lines, ""]).encode()
            raw.write(gzip.compress(text, mtime=0) if packed else text)
