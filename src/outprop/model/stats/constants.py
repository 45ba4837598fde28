"""The constants of the default model, each with its reason. docs/method.md has the formulas.

Bins, numbers of steps and the bounds of warnings stand where they are used.
"""

FEWEST_ALIKE = 5  # alleles from which anything is concluded of a class, a pair or a library

# Support: a variant is in every part of the evidence.

SUPPORT_FOLD = 1.5  # by which strands or libraries differ in a real allele, beyond chance
DAMAGE_FOLD = 3  # a change that is so much commoner in one orientation is the library's damage
DAMAGE_LEVEL = 1e-6  # twenty changes are tried in every library, and few have damage
DAMAGE_ALT_READS = 10  # more at one site say no more of the library
PRIVATE_SHARE = 0.25  # of the shared alleles; fewer private ones are chance, and tell no templates
USUAL_TEMPLATES = 1000.0  # behind a library that shows no errors of its own
FIRM_TEMPLATES = 2.5  # copying errors are in one template, so two libraries rarely share more

# The ceiling on sequencing error, which no fit can raise.

PLATFORM_ERROR = 0.005  # what a bad context can add to one allele, however good the qualities
MISCALIBRATION = 3  # a mean of phred scores understates the errors by up to this fold
SHORTEST_SLIPPERY_REPEAT = 4  # in copies
SLIPPAGE_GROWTH = 1.5  # of the ceiling on indels, with each further copy
MOST_SLIPPAGE = 0.5
BEYOND_ERROR_LEVEL = 1e-5  # fixed, so that the size of the target has no say

# The distribution of the noise.

NOISIEST_SITE = 30  # times the median of its class, on top of the ceiling
SITES_AT_THE_CEILING = 0.05  # at most, as a share of all
LARGEST_TEMPLATE = 6  # PCR is uneven: one template grows to so many times the usual share
FEWEST_MOLECULES = 10  # behind a site, so that no PCR error fills a shallow one
WIDENING = (4.2**2 + 1) / 4  # of an unsure dispersion, to Student's tail near one in 100,000
NEAR_INDEL_FOLD = 1.5  # beside an indel, errors of more than one base can give the same allele
STUTTER_COPIES = 14  # slippage doubles with each copy of a repeat, and saturates about here

# Priors of the fit.

BETWEEN_CHANGES = 1.0  # the variance of the log rate between substitutions: about threefold
BETWEEN_CLASSES = 0.03  # and between finer classes, so that a level that tells nothing drops out
# Typical of Illumina, each give or take fourfold.
USUAL_SITE_DISPERSION, USUAL_PCR_DISPERSION = 0.2, 0.1
BETWEEN_DISPERSIONS = 0.1  # the variance of the log site dispersion between classes
CLASSES_OF_THE_GUESS = 4  # that guess weighs as so many, so one allele cannot widen its own class
# In a small table a few variants could widen the model until they fit. By the number of rows.
MOST_SITE_DISPERSION = {3_000: 2.0, 60_000: 4.0}
MOST_VARIANTS = 0.1  # of the rows; more are no outliers
FEW_ALT_READS = 2  # a row with no more is always noise: such rows show the PCR dispersion
CLASS_LEVEL = 1e-4  # that a class is full of outliers by chance; hundreds of classes are tried

# Bounds, where a table cannot show its own variance.

# Of indels with over FEW_ALT_READS. Among few, a real one would set the distribution.
FEW_AND_MANY_INDELS = (15, 60)
DISPERSION_OF_FEW_INDELS = 0.1  # like repeats slip alike
LONE_PEAK = 3  # an indel so far above all others of its kind is no measure of them
USUAL_SLIPPAGE = 0.01  # setting lower slips of long repeats aside would leave no noise
CONSENSUS_QUALITY = 60  # no sequencer gives that to a single read
PCR_DISPERSION_OF_CONSENSUS = 0.002  # each read is a molecule of its own

# Controls.

SPLIT_PRIOR = 4.0  # alt reads that a class's split between the strands weighs, beside a site's
NOTABLE = 0.01  # only an allele this far out by itself tells the sample's share in the control
MOST_SHARE_IN_CONTROL = 0.4  # noise is about as high in both runs, and such a share far lower
SHARE_SLACK = 0.25  # by which one allele's share in the control may pass that of the pair
CARRIER_FOLD = 3.0  # a normal beyond a run so much noisier than the typical is out of the rate
GROSS_CARRIER_FOLD = 30.0  # and beyond this, out of the site's dispersion too
CARRIER_LEVEL = 1e-3  # so that few normals are left out by chance
BETWEEN_RUNS = 0.1  # the dispersion of one site between normals

# Haplotypes.

ONE_ERROR = 10  # changes that are no further apart may be one slip of the aligner
ERRORS_TOGETHER = 4.0  # a read with one error is so much likelier to have another
TEMPLATE_ERRORS = 1e-4  # of one allele at most, as a reverse transcriptase makes them
REFERENCE_BIAS = 2.0  # aligners turn an allele into the reference more readily than the reverse
CHIMERAS_OF_A_BASE = 1.5e-3  # at most: a third of an amplicon's molecules, after many cycles

# Filters.

MINOR = 0.35  # below a heterozygous allele; higher ones would loosen the threshold for the rest
FEWEST_ALT_READS = 2  # however rare an error, one fragment cannot be told from it
FILTER_LEVEL = 0.005  # the share of real variants that one filter may cost
FILTER_FOLD = 4  # at great depth any difference is significant, so it must also be large
GERMLINE = 0.2  # no noise is this common, so the control or the sample carries the allele
MISREAD_FOLD = 10  # misreadings are at most so much commoner than their quality says
POOR_QUALITY = 20  # the usual floor for bases, which those around an indel are not held to
FLAWLESS_QUALITY = 50  # beyond it, errors no longer come from the reading
CLEAR_OF_ENDS = 15  # bases; further in, a difference comes from the lengths of reads or amplicons
LONGEST_END_ARTEFACT = 20  # letters; no misread end of a read spells a longer allele
