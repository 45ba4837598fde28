"""From alignments to allele counts."""

import ctypes

from pysam import libchtslib

# The kernel links nothing. It finds htslib here, so this must come before its import.
ctypes.CDLL(libchtslib.__file__, mode=ctypes.RTLD_GLOBAL)
