from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from outprop.cli import options
from outprop.files import Input, Outputs, format_of
from outprop.names import check_name
from outprop.settings import Counting

if TYPE_CHECKING:
    from outprop.counts.blocks import Counts


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="counts, or a table of alt reads and depths; - for standard input",
    )
    options.add_reference(parser, required=False)
    options.add_name(parser)
    options.add_results(parser)
    options.add_counted_reads(parser)
    options.add_detection(parser)
    options.add_knowledge(parser)


def run(args: Namespace) -> None:
    from outprop.steps.loading import load_counts

    def load(reference: Any) -> "Counts":
        counts = load_counts(args.table, reference)
        return counts if args.name is None else replace(counts, sample=check_name(args.name))

    call_and_write(args, [args.table], load, None, args.reads)


def call_and_write(
    args: Namespace,
    sample: list[Path],
    load: Callable[[Any], "Counts"],
    counting: Counting | None,
    reads: Sequence[Path | Input],
    kept: Path | None = None,
) -> None:
    """Calls a sample's variants and writes every output.

    ``load`` is given the reference, if there is one.
    """
    from outprop.reference import Reference
    from outprop.steps.evidence import EvidenceFile
    from outprop.steps.knowledge import ListsAndGenes, SampleResults
    from outprop.steps.loading import call_sample
    from outprop.steps.results import SideFiles, TargetFiles, VariantFile

    settings = options.detecting(args, sample)
    with Outputs(options.inputs(args)) as outputs:
        variant_file = VariantFile(
            outputs, args.output, options.ending(args), args.alleles, args.csi
        )
        along_target = TargetFiles(outputs, SideFiles(*map(vars(args).get, SideFiles._fields)))
        stored = kept and format_of(kept, [".parquet"]) and outputs.draft(kept)
        evidence = args.evidence and EvidenceFile(
            outputs, args.evidence, reads, args.evidence_molecules, args.csi
        )
        reference = args.ref and Reference(args.ref)
        known = ListsAndGenes(options.knowledge(args), reference)
        counts = load(reference)
        variant_file.check(counts)
        along_target.check(counts, known)
        if evidence:
            evidence.check(counts, reference)
        if stored:
            from outprop.io.tables.parquet import write_parquet
            from outprop.io.tables.spool import spooled

            write_parquet(counts := spooled(counts), stored)
        called = call_sample(
            counts,
            settings,
            reference,
            args.control,
            args.cohort,
            counting,
            args.replicate,
            args.normal,
            known.population,
            known.contaminants(counts.sample),
        )
        results = SampleResults(called, known, bool(args.split_mnv))
        outliers = variant_file.write(results, args.command_line)
        if evidence:
            evidence.write(outliers, results.hotspots(), variant_file.has_records)
        along_target.write(results, outliers, args.messages.warnings, args.words)
