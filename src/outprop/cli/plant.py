from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Outputs


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("counts", type=Path)
    add("--fraction", action="append", default=[], type=float, dest="fractions")
    add(
        "--around", action="append", default=[], type=Path, help="or around these summaries' limits"
    )
    add("--planted", type=int, required=True)
    add("--part", required=True, metavar="I/N")
    options.add_reference(parser, required=True)
    options.add_name(parser)
    options.add_output(parser, "PARQUET", "the spiked-in alleles of this part's rounds")
    options.add_counted_reads(parser)
    options.add_detection(parser)


def run(args: Namespace) -> None:
    import pandas as pd

    from outprop.reference import Reference
    from outprop.report.summary import read_summary
    from outprop.steps.loading import call_sample, load_counts
    from outprop.validation.design import usual_fractions
    from outprop.validation.rounds import Rounds

    settings, reference = options.detecting(args, [args.counts]), Reference(args.ref)
    part, parts = map(int, args.part.split("/"))
    with Outputs(options.inputs(args)) as outputs:
        draft = outputs.draft(args.output)
        own, *others = (load_counts(x, reference) for x in (args.counts, *args.replicate))
        called = call_sample(
            own, settings, reference, args.control, args.cohort, None, others, args.normal
        )
        rounds = Rounds(called, [own, *others], args.reads, reference)
        fractions = args.fractions or usual_fractions([*map(read_summary, args.around)])
        design = rounds.design(fractions, args.planted, settings.seed)
        found = []
        for number in range(part, design["round"].max() + 1, parts):
            rows = {name: values[design["round"] == number] for name, values in design.items()}
            found.append(pd.DataFrame(rounds.result(rows, settings.seed)))
        table = pd.concat(found).drop(columns="key") if found else pd.DataFrame()
        table.insert(0, "sample", args.name)
        table.to_parquet(draft, index=False)
