"""Reads of an amplicon, whose molecules are lists of changed positions."""

import numpy as np

from builders import Read, other_base, random_bases

TEXT = random_bases(1200, 21)


def changed(places):
    return {at: other_base(TEXT[at]) for at in places}


def names(places):
    return ",".join(f"{at + 1}{TEXT[at]}>{base}" for at, base in changed(places).items()) or "."


def amplicon(count, places=(), length=250):
    seq = Read(100, f"{length}M", changed(places)).bases(TEXT)
    return [Read(100, f"{length}M", seq=seq, flag=16 * (n % 2)) for n in range(count)]


def sequenced(rng, molecules, error, masked=0):
    """With so many errors a base, and so many bases of poor quality."""
    reads = []
    for number, places in enumerate(molecules):
        bases = list(TEXT[100:350])
        for at, base in changed(places).items():
            bases[at - 100] = base
        for at in np.flatnonzero(rng.random(250) < error):
            bases[at] = other_base(bases[at], rng.integers(1, 4))
        quality = np.where(rng.random(250) < masked, 10, 35).tolist()
        reads.append(Read(100, "250M", seq="".join(bases), quality=quality, flag=16 * (number % 2)))
    return reads
