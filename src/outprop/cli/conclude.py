from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Outputs


def add_arguments(parser: ArgumentParser) -> None:
    options.add_folder(parser)
    options.add_reference(parser, required=True)
    add = parser.add_argument
    add("--rounds", action="append", type=Path, required=True)
    add("--inputs", action="append", type=Path, required=True, help="to give the checksums of")
    add("--blank", action="append", default=[])
    add("--truth", type=Path)


def run(args: Namespace) -> None:
    import pandas as pd

    from outprop import layout
    from outprop.io.tables.tsv import write_tsv
    from outprop.reference import Reference
    from outprop.report.summary import read_summary, summary_paths
    from outprop.validation import tables
    from outprop.validation.page import render
    from outprop.validation.truth import read_truth

    folder, paths = args.folder, summary_paths(args.folder, args.samples, args.status)
    summaries, reference = [*map(read_summary, paths)], Reference(args.ref)
    spiked = pd.concat([x for x in map(pd.read_parquet, args.rounds) if len(x)])
    spiked = spiked.sort_values(["sample", "round", *tables.ALLELE], ignore_index=True)
    truth, standards = args.truth and read_truth(args.truth, reference), []
    for summary, path in zip(summaries, paths, strict=True):
        if truth and summary["sample"] not in args.blank:
            counts = folder / layout.COUNTS.format(sample=path.stem) if "reads" in summary else None
            standards.append(tables.against_truth(summary, counts, truth, reference.fetch))
    found = {
        "sensitivity": tables.sensitivity(spiked),
        "sensitivity_by_depth": tables.by_depth(spiked),
        "sensitivity_by_target": tables.sensitivity(spiked, "target"),
        "detection_limits": tables.limits(spiked),
        "planted": spiked,
        "blanks": tables.blanks([x for x in summaries if x["sample"] in args.blank]),
        "truth": pd.concat(standards) if standards else pd.DataFrame(columns=tables.OF_A_TRUTH),
    }
    with Outputs() as outputs:
        for name, table in found.items():
            # Fractions that were asked for stay as they were given.
            short = {x: "float32" for x in table if table[x].dtype == float and x != "fraction"}
            columns = {str(x): values.to_numpy() for x, values in table.astype(short).items()}
            write_tsv([columns], outputs.draft(folder / f"{name}.tsv"))
        page = render(found, summaries, args.inputs)
        outputs.draft(folder / layout.VALIDATION).write_text(page, "utf-8", "replace")
