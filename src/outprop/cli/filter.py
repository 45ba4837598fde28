from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.errors import OutpropError
from outprop.files import Input, Outputs
from outprop.names import sample_name
from outprop.settings import Counting


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("vcf", type=Path, metavar="VCF", help="VCF or BCF; - for standard input")
    evidence = parser.add_mutually_exclusive_group().add_argument
    evidence(
        "--bam", action="append", default=[], type=Path, help="the sample's alignments; needs --ref"
    )
    evidence("--counts", type=Path, help="the sample's counts")
    evidence(
        "--dialect", metavar="NAME", help="where the VCF keeps its own counts, if not as detected"
    )
    options.add_reference(parser, required=False)
    parser.add_argument(
        "--sample",
        action="append",
        default=[],
        dest="samples",
        metavar="NAME",
        help="the sample to test (the tumour, or else all); repeatable for a VCF alone",
    )
    options.add_name(parser)
    parser.add_argument(
        "--pass-only", action="store_true", help="drop the records that failed a filter"
    )
    parser.add_argument("--sort", action="store_true", help="sort the records, if they are not")
    options.add_results(parser, tsv=False)
    options.add_counted_reads(parser)
    options.add_counting(parser)
    options.add_detection(parser)
    options.add_knowledge(parser)


def run(args: Namespace) -> None:
    from outprop.io.vcf.output import VcfOutput
    from outprop.io.vcf.source import open_vcf
    from outprop.reference import Reference
    from outprop.report.summary import bare_summary, write_summary
    from outprop.steps.evidence import EvidenceFile
    from outprop.steps.filtering import Filtering, FilterInputs
    from outprop.steps.knowledge import ListsAndGenes, SampleResults
    from outprop.steps.results import SideFiles, TargetFiles

    counting = options.counting(args)
    settings = options.detecting(args, [*args.bam, *filter(None, [args.counts])])
    for flag in (
        "limits",
        "consensus",
        "haplotypes",
        "codons",
        "depths",
        "ivar",
        "track",
        "hotspots",
        "evidence",
    ):
        if getattr(args, flag) and not (args.bam or args.counts):
            raise OutpropError(f"expected --bam or --counts with --{flag}, found neither")
    if (idle := options.given(args, Counting).keys() - {"name", "threads"}) and not args.bam:
        flag = min(idle).replace("_", "-")
        raise OutpropError(f"expected --bam with --{flag}, which says how to count, found none")
    with Outputs(options.inputs(args)) as outputs:
        output = VcfOutput(outputs, args.output, options.ending(args), args.csi)
        along_target = TargetFiles(outputs, SideFiles(*map(vars(args).get, SideFiles._fields)))
        files = [Input(path) for path in args.bam]
        evidence = args.evidence and EvidenceFile(
            outputs, args.evidence, files or args.reads, args.evidence_molecules, args.csi
        )
        reference = args.ref and Reference(args.ref)
        inputs = FilterInputs(
            alignments=files,
            counts=args.counts,
            reference=reference,
            controls=args.control,
            cohort=args.cohort,
            normal=args.normal,
            samples=args.samples,
            dialect=args.dialect,
            replicates=args.replicate,
            known=ListsAndGenes(options.knowledge(args), reference),
        )
        with open_vcf(args.vcf) as source:
            filtering = Filtering(source, inputs, counting, settings)
            if args.summary and len(filtering.tested) > 1:
                raise OutpropError(
                    f"{args.vcf}: expected one sample to summarise, found "
                    f"{', '.join(source.header.samples[:20])}; choose one with --sample"
                )
            filtering.write(
                output, args.pass_only, args.sort, keep_reported=bool(args.summary or evidence)
            )
        recorded, warnings = filtering.recorded | {"vcf": str(args.vcf)}, args.messages.warnings
        if filtering.called:
            along_target.check(filtering.called.counts, inputs.known)
            results = SampleResults(filtering.called, inputs.known)
            if evidence:
                evidence.check(filtering.called.counts, reference)
                evidence.write(filtering.reported(), None, False)
            along_target.write(results, filtering.reported(), warnings, args.words, recorded)
        elif along_target.summary:
            name = next(filter(None, [args.name, *args.samples]), sample_name(args.vcf))
            summary = bare_summary(name, recorded, filtering.reported(), warnings)
            write_summary(summary | {"command": args.words}, along_target.summary)
