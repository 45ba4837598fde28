"""From alignments to allele counts. The folders follow the steps that a read takes:

decoding -> reads -> molecules -> alleles -> sums. ``_kernel.pyx`` includes their ``.pxi`` parts.
"""

import ctypes

from pysam import libchtslib

# The kernel links nothing. It finds htslib here, so this must come before its import.
ctypes.CDLL(libchtslib.__file__, mode=ctypes.RTLD_GLOBAL)
