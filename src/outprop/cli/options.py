"""Options that several subcommands share. Their defaults are those of the settings."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace, _ArgumentGroup
from collections.abc import Iterable
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import Any

from outprop.errors import OutpropError
from outprop.settings import (
    DEFAULT_FDR,
    EVIDENCE_MOLECULES,
    MODELS,
    NEGATIVE,
    PAPER_ALPHA,
    Counting,
    Detecting,
    Knowledge,
    SignOff,
    Voting,
)

VCF_FORMATS = ("vcf", "vcf.gz", "bcf")
_OUTPUTS = (
    "output",
    "limits",
    "summary",
    "consensus",
    "haplotypes",
    "codons",
    "depths",
    "ivar",
    "keep_counts",
    "evidence",
)


def add_reference(parser: ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--ref",
        type=Path,
        required=required,
        metavar="FASTA",
        help="the reference, plain or bgzipped",
    )


def add_output(parser: ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=text)


def add_alignments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "alignments",
        nargs="+",
        type=Path,
        metavar="BAM",
        help="one sample's sorted BAM, CRAM or SAM files",
    )
    add_reference(parser, required=True)
    parser.add_argument("--sample", metavar="NAME", help="count only this sample's read groups")
    add_name(parser)


def add_name(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--name", help="the sample's name in the output; it also chooses among an input's samples"
    )


def add_folder(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="results, with a folder of summaries"
    )
    parser.add_argument(
        "--sample",
        action="append",
        default=[],
        dest="samples",
        metavar="NAME",
        help="only this one; repeatable",
    )
    parser.add_argument("--status", type=Path, help=SUPPRESS)  # the workflow's list of samples


def add_counting(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("counting").add_argument
    add("--targets", type=Path, metavar="BED", help="count only here; or an interval_list")
    add("--padding", type=int, metavar="N", help="bases added to each side of each target (0)")
    add("--primers", type=Path, metavar="BED", help="mask each read's own primers")
    add("--min-baseq", type=int, metavar="Q", help=f"least base quality ({Counting.min_baseq})")
    add("--min-mapq", type=int, metavar="Q", help=f"least mapping quality ({Counting.min_mapq})")
    add(
        "--umi",
        metavar="TAG",
        help="count molecules, by the UMI in this tag; 'name' if it ends the read's name",
    )
    add("--min-family", type=int, metavar="N", help="least fragments of a molecule (1)")
    add("--threads", type=int, metavar="N", help=f"threads for a sample ({Counting.threads})")


def add_voting(parser: ArgumentParser, title: str = "the vote") -> None:
    add = parser.add_argument_group(title).add_argument
    add(
        "--pattern-fraction",
        type=float,
        metavar="F",
        help=f"share of the rows in a pattern ({Voting.pattern_fraction})",
    )
    add(
        "--ratio",
        type=float,
        metavar="R",
        help=f"an outlier wins more than this share of its checks ({Voting.ratio})",
    )
    add("--patterns", type=int, metavar="B", help=f"number of patterns ({Voting.patterns})")
    add("--seed", type=int, metavar="N", help=f"seed of the patterns ({Voting.seed})")


def add_control(parser: ArgumentParser | _ArgumentGroup) -> None:
    parser.add_argument(
        "--control",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a normal's alignments or counts, or a panel; repeat it for several normals",
    )


def add_normal(parser: ArgumentParser | _ArgumentGroup) -> None:
    parser.add_argument(
        "--normal",
        type=Path,
        metavar="FILE",
        help="alignments or counts of the same person's normal",
    )


def add_detection(parser: ArgumentParser, cohort_file: bool = True) -> None:
    add_control(group := parser.add_argument_group("detection"))
    add_normal(group)
    add = group.add_argument
    add("--model", choices=MODELS, help=f"the model of the noise ({Detecting.model})")
    add(
        "--replicate",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="alignments or counts of another library of the same specimen; repeatable",
    )
    if cohort_file:
        add(
            "--cohort",
            type=Path,
            metavar="PANEL",
            help="a panel with this sample in it; the others are the control",
        )
    else:
        add(
            "--cohort",
            action="store_true",
            default=None,
            help="the other samples are each one's control",
        )
    add("--fdr", type=float, metavar="Q", help=f"false discovery rate ({DEFAULT_FDR})")
    add(
        "--alpha",
        type=float,
        metavar="A",
        help=f"a fixed level for each allele instead ({PAPER_ALPHA} for the paper's model)",
    )
    add(
        "--tails",
        type=int,
        choices=(1, 2),
        help=f"2 also finds counts that are too low ({Voting.tails})",
    )
    add = parser.add_argument_group(
        "the lab's thresholds, each with a FILTER of its name"
    ).add_argument
    add("--min-af", type=float, metavar="F", help="least VAF to report")
    add("--min-depth", type=int, metavar="N", help="least depth to report, and of the consensus")
    add("--min-calls", type=int, metavar="N", help="least alt reads to report")
    group.add_argument(
        "--consensus-threshold",
        type=float,
        metavar="F",
        help="the consensus has the code of the commonest bases that together reach this share",
    )
    add_voting(parser)


def add_knowledge(parser: ArgumentParser, labels: bool = True) -> None:
    add = parser.add_argument_group("what is known beforehand").add_argument
    add("--annotation", type=Path, metavar="GFF", help="genes as GFF3 or GTF; needs --ref")
    add(
        "--hotspots",
        type=Path,
        metavar="FILE",
        help="variants to report whether found or not: a VCF, or a table of gene and aa_change",
    )
    add("--track", type=Path, metavar="VCF", help="also ask whether this set of alleles is present")
    add(
        "--population", type=Path, metavar="VCF", help="mark common alleles, by an indexed VCF's AF"
    )
    add("--foreign", type=Path, metavar="VCF", help="mark the contaminants in a run's foreign.vcf")
    if labels:
        add("--patient", metavar="NAME", help="whose sample it is, for 'outprop report'")
        add("--time", metavar="T", help="a number or a date, for the same")
        add("--role", choices=[NEGATIVE], help="a well without template, for the same")


def add_sign_off(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("each sample's QC status").add_argument
    for name, text in (
        ("pass_coverage", "review a sample with less of its target covered"),
        ("fail_coverage", "fail one with less"),
        ("fail_contamination", "fail one with so much of another, and review any less"),
        ("negative_coverage", "fail a negative with more of the target covered"),
    ):
        add(
            f"--{name.replace('_', '-')}",
            type=float,
            metavar="F",
            help=f"{text} ({getattr(SignOff, name)})",
        )


def add_split_mnv(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--split-mnv",
        action="store_true",
        default=None,
        help="one VCF record a base, not one for adjacent changes on the same molecules",
    )


def add_evidence_bound(parser: ArgumentParser | _ArgumentGroup) -> None:
    parser.add_argument(
        "--evidence-molecules",
        type=int,
        metavar="N",
        help=f"the most with each allele, and the most without ({EVIDENCE_MOLECULES})",
    )


def add_report_reads(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--report-reads",
        action=BooleanOptionalAction,
        help="show reads in the report; they can identify a person (yes)",
    )


def add_counted_reads(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--reads",
        action="append",
        default=[],
        type=Path,
        metavar="BAM",
        help="for --evidence: where the counted files are now; repeatable",
    )


def add_results(parser: ArgumentParser, tsv: bool = True) -> None:
    formats = ("tsv", "tsv.gz") * tsv + VCF_FORMATS
    endings = ", ".join(f".{name}" for name in formats)
    add_output(parser, "OUT", f"{endings}, or - for standard output")
    group = parser.add_argument_group("output")
    add = group.add_argument
    add(
        "--format", choices=formats + ("ivar", "maf") * tsv, help="if the name of OUT does not tell"
    )
    if tsv:
        add(
            "--alleles",
            choices=("all", "outliers"),
            help="which to write (TSV: all; VCF: outliers)",
        )
        add_split_mnv(parser)
    add("--csi", action="store_true", help="index a VCF by .csi, not .tbi")
    add(
        "--limits",
        type=Path,
        metavar="BEDGRAPH",
        help="write the limit of detection along the target",
    )
    add("--consensus", type=Path, metavar="FASTA", help="write the sample's major sequence")
    add("--depths", type=Path, metavar="TSV", help="write the depth of every position, for Freyja")
    add("--ivar", type=Path, metavar="TSV", help="also write the variants as iVar does")
    add("--haplotypes", type=Path, metavar="TSV", help="write the haplotypes of each window")
    add(
        "--codons",
        type=Path,
        metavar="TSV",
        help="write each changed amino acid; needs --annotation",
    )
    add(
        "--summary",
        type=Path,
        metavar="JSON",
        help="write what 'outprop report' needs of this sample",
    )
    add("--evidence", type=Path, metavar="BAM", help="write reads of each call, with an index")
    add_evidence_bound(group)


def given(
    args: Namespace, settings: type[Counting | Voting | Knowledge | SignOff]
) -> dict[str, Any]:
    values = {field.name: getattr(args, field.name, None) for field in fields(settings)}
    return {name: value for name, value in values.items() if value is not None}


def counting(args: Namespace) -> Counting:
    return Counting(**given(args, Counting))


def detecting(args: Namespace, samples: list[Path]) -> Detecting:
    taken = list(samples)
    for role, other in (
        *product(["replicate"], args.replicate),
        *product(["control"], args.control),
        *product(["normal"], filter(None, [args.normal])),
    ):
        if any(other.exists() and path.exists() and other.samefile(path) for path in taken):
            raise OutpropError(
                f"{other}: expected a {role} other than the sample, found the sample"
            )
        taken += [other] * (role == "replicate")
    return Detecting(**given(args, Detecting))


def knowledge(args: Namespace) -> Knowledge:
    return Knowledge(**given(args, Knowledge))


def ending(args: Namespace) -> str | None:
    return f".{args.format}" if args.format else None


def paths_in(values: Iterable[Any]) -> list[Path]:
    """Returns the paths among the values of options, each of which may be a list."""
    each = (x for value in values for x in (value if isinstance(value, list) else [value]))
    return [x for x in each if isinstance(x, Path)]


def inputs(args: Namespace) -> list[Path]:
    """Returns every path among the options that is not an output, and the indexes beside them."""
    paths = paths_in(value for name, value in vars(args).items() if name not in _OUTPUTS)
    return [
        Path(f"{path}{index}")
        for path in paths
        for index in ("", ".bai", ".crai", ".csi", ".fai", ".tbi")
    ]
