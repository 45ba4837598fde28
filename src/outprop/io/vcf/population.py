"""The frequencies of germline alleles, from an indexed VCF that is read only where it is asked."""

import logging
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np
import pysam

from outprop.arrays import Flags, Floats
from outprop.calling.filters.origins import COMMON
from outprop.counts.keys import check_contigs, plain_name
from outprop.counts.proportions import Names
from outprop.errors import OutpropError, listing
from outprop.files import require_file
from outprop.io.vcf.alleles import Allele, components, is_plain, trimmed
from outprop.reference import Reference

log = logging.getLogger(__name__)


_LONGEST_REPEAT = 200  # so far to the right an indel may be spelled


class Population:
    def __init__(self, path: Path, reference: Reference | None) -> None:
        self._path, self._reference, self._is_warned = path, reference, False
        self._lacking: set[str] = set()
        self._frequency = lru_cache(1 << 20)(self._look_up)
        verbosity = pysam.set_verbosity(0)
        try:
            self._file = pysam.VariantFile(str(require_file(path)), drop_samples=True)
        except (OSError, ValueError, NotImplementedError) as error:
            raise OutpropError(f"{path}: expected a bgzipped VCF or a BCF ({error})") from error
        finally:
            pysam.set_verbosity(verbosity)
        if self._file.index is None:
            raise OutpropError(
                f"{path}: expected a bgzipped VCF or a BCF with an index, found none; make one "
                "with 'bcftools index'"
            )
        if "AF" not in self._file.header.info:
            raise OutpropError(f"{path}: expected the INFO field AF in its header, found none")
        self._contigs = {plain_name(name): name for name in map(str, self._file.index)}

    def check(self, contigs: Mapping[str, int], source: str) -> None:
        """Raises an error unless the file is of these contigs. Names may differ by "chr"."""
        ours = {plain_name(name): length for name, length in contigs.items()}
        theirs = {plain_name(str(x)): y.length or 0 for x, y in self._file.header.contigs.items()}
        if ours.keys().isdisjoint({*theirs, *self._contigs}):
            raise OutpropError(
                f"{self._path}: expected the contigs of {source} ({listing(contigs)}), found "
                f"{listing(self._contigs.values())}"
            )
        # hg19 and b37 agree in everything but their mitochondria.
        if len(theirs) > 1 and theirs.get("MT") and ours.get("MT") not in (None, 0, theirs["MT"]):
            del theirs["MT"]
            self._contigs.pop("MT", None)
        check_contigs(theirs, [], self._path, ours, source)

    def frequencies(self, alleles: Names) -> Floats:
        names = (x.tolist() for x in (alleles.chrom, alleles.pos, alleles.ref, alleles.alt))
        return np.array([*map(self._frequency, *names)], np.float32)

    def is_common(self, alleles: Names) -> Flags:
        return self.frequencies(alleles) >= np.float32(COMMON)

    def _look_up(self, chrom: str, pos: int, ref: str, alt: str) -> float:
        if (contig := self._contigs.get(plain_name(chrom))) is None:
            if chrom not in self._lacking:
                self._lacking.add(chrom)
                log.warning("%s: has no alleles of %s, so none are marked there", self._path, chrom)
            return np.nan
        end = pos if len(ref) == len(alt) else pos + len(ref) + _LONGEST_REPEAT
        found = []
        try:
            for record in self._file.fetch(contig, pos - 1, end):
                theirs = (record.ref or "").upper()
                if record.pos <= pos:
                    self._check_base(theirs[pos - record.pos :][:1], ref[0], f"{chrom}:{pos}")
                given = record.info.get("AF")
                for other, af in zip(
                    record.alts or (), given if isinstance(given, tuple) else [given], strict=False
                ):
                    allele = self._normalised(chrom, Allele(record.pos, theirs, other.upper()))
                    if af is not None and allele == (pos, ref, alt):
                        found.append(float(af))
        except (OSError, ValueError) as error:
            raise OutpropError(
                f"{self._path}: cannot be read at {contig}:{pos} ({error})"
            ) from error
        return max(found, default=np.nan)

    def _normalised(self, chrom: str, allele: Allele) -> Allele:
        """Returns it trimmed, and an indel at its leftmost place if the reference is known."""
        if (
            (reference := self._reference)
            and is_plain(allele)
            and len(allele.ref) != len(allele.alt)
        ):
            moved = components(allele, lambda pos: reference.fetch(chrom, pos - 1, pos))
            return moved[0] if moved else trimmed(allele)
        return trimmed(allele)

    def _check_base(self, theirs: str, ours: str, place: str) -> None:
        if theirs not in ("", "N", ours) and not self._is_warned:
            self._is_warned = True
            message = "%s: has %s at %s, where the reference has %s: is it of another assembly?"
            log.warning(message, self._path, theirs, place, ours)
