"""From alignments to allele counts."""

import ctypes

import pysam.libchtslib

# The kernel links nothing. It finds htslib here, so this must come before its import.
ctypes.CDLL(pysam.libchtslib.__file__, mode=ctypes.RTLD_GLOBAL)
