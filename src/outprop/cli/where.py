from argparse import ArgumentParser, Namespace

from outprop.pipeline.location import slurm_profile, snakefile

_PLACES = {"snakefile": snakefile, "slurm-profile": slurm_profile}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("what", choices=_PLACES)


def run(args: Namespace) -> None:
    print(_PLACES[args.what]())
