from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.errors import OutpropError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("outprop-demo"),
        metavar="DIR",
        help="(outprop-demo)",
    )


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.pipeline.launch import Run, usable_cores
    from outprop.pipeline.paths import absolute
    from outprop.validation.simulate.demo import compare, write_inputs

    inputs = args.output / "demo-inputs"
    if (args.output / layout.CONFIG).exists() and not inputs.is_dir():
        raise OutpropError(
            f"{args.output}: expected a folder for the demo, found another run's results"
        )
    spiked = write_inputs(inputs)
    config = {
        "ref": absolute(inputs / "ref.fa"),
        "targets": absolute(inputs / "targets.bed"),
        "samples": {name: absolute(inputs / f"{name}.bam") for name in spiked},
        "threads": 1,
    }
    words = ["--cores", str(usable_cores()), *args.for_snakemake]
    if not Run(config, args.output, words).start(shows_log=False):
        return

    rows = list(compare(spiked, args.output / "calls"))
    print(f"\n{'sample':10}{'variant':14}{'true':>8}{'found':>8}")
    for sample, variant, *fractions in rows:
        print(
            f"{sample:10}{variant:14}",
            *(f"{f'{x:.2%}' if x else '-':>8}" for x in fractions),
            sep="",
        )
    wanted = [found for _, _, fraction, found in rows if fraction]
    print(
        f"\nFound {sum(map(bool, wanted))} of {len(wanted)} spiked-in variants, "
        f"and {len(rows) - len(wanted)} false ones.\n"
        f"Calls:  {args.output / 'calls'}\nReport: {args.output / layout.REPORT}"
    )
