"""The other callers, as shell commands with outprop's default filters."""

from shlex import quote

MIN_FRACTION = 0.001


def _words(**paths):
    return {name: quote(str(path)) for name, path in paths.items()}


def mpileup(bam, ref, bed):
    return "samtools mpileup -B -A -d0 -Q20 -q20 -f {ref} -l {bed} {bam}".format(
        **_words(bam=bam, ref=ref, bed=bed)
    )


def bcftools_mpileup(bam, ref, bed):
    return "bcftools mpileup -B -A -d 10000000 -Q20 -q20 -a AD -Ou -f {ref} -T {bed} {bam}".format(
        **_words(bam=bam, ref=ref, bed=bed)
    )


def freebayes(bam, ref, bed, sensitive=True):
    """It is many times as fast at its own least fraction, 5%, which the benchmark uses."""
    options = "--pooled-continuous -q 20 -m 20"
    options += f" -F {MIN_FRACTION} -C 2 --haplotype-length -1" * sensitive
    return "freebayes {options} -f {ref} -t {bed} {bam}".format(
        options=options, **_words(bam=bam, ref=ref, bed=bed)
    )


def ivar(bam, ref, bed, prefix):
    """Writes PREFIX.tsv."""
    options = "-p {prefix} -r {ref}".format(**_words(prefix=prefix, ref=ref))
    return f"{mpileup(bam, ref, bed)} | ivar variants -q 20 -t {MIN_FRACTION} {options}"


def lofreq(bam, ref, bed):
    return "lofreq call -B -d 10000000 -q 20 -Q 20 -m 20 -f {ref} -l {bed} {bam}".format(
        **_words(bam=bam, ref=ref, bed=bed)
    )
