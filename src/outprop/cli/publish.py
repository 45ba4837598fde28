import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.errors import OutpropError
from outprop.files import Outputs
from outprop.pipeline.naming import declared_name, job_name
from outprop.status import failure_noted_in


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", type=Path, help="working files, or a folder of them")
    parser.add_argument("--name", required=True)
    parser.add_argument("--calls", type=Path, required=True, help="the sample's final VCF")


def run(args: Namespace) -> None:
    files = [y for x in args.sources for y in (sorted(x.glob("*/*")) if x.is_dir() else [x])]
    with Outputs() as outputs:
        for source in files:
            if problem := failure_noted_in(source):
                raise OutpropError(problem)
            ending = source.name.removeprefix(job_name(args.name))
            for name in {args.name, declared_name(args.name)}:
                target = args.calls.parents[1] / source.parent.name / f"{name}{ending}"
                shutil.copyfile(source, outputs.draft(target))
