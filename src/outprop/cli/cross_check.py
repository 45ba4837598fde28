import tempfile
from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop import layout
from outprop.files import Outputs
from outprop.io.vcf.contaminants import Sources, contaminant_lines
from outprop.pipeline.naming import job_name
from outprop.settings import NEGATIVE
from outprop.status import Status, failure_noted_in


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--sample", action="append", dest="samples", type=lambda name: (name, None))
    add("--negative", action="append", dest="samples", type=lambda name: (name, NEGATIVE))
    add("--panel", action="append", default=[], type=Path, help="the counts of its normals")
    add("--foreign", type=Path, required=True)
    add("-o", "--output", type=Path, required=True)


def run(args: Namespace) -> None:
    folder, status = args.foreign.parent, Status([name for name, _ in args.samples])
    summaries = []
    for name, role in args.samples:
        summary = folder / layout.WORK / layout.SUMMARY.format(sample=job_name(name))
        if problem := failure_noted_in(summary):
            status.failed[name] = problem
            if role == NEGATIVE:
                status.doubts.append(f"the negative {name} could not be read")
        else:
            summaries.append(summary)
    for path in args.panel:
        if problem := failure_noted_in(path):
            if problem not in status.failed.values():
                status.failed[path.stem] = problem
            status.doubts.append("a normal of the panel could not be read")
    sources = _contaminants(folder, summaries) if len(summaries) > 1 else {}
    status.contaminated = [name for name, alleles in sources.items() if alleles]
    with Outputs() as outputs:
        text = "".join(f"{line}\n" for line in contaminant_lines(sources))
        outputs.draft(args.foreign).write_text(text, "utf-8", "replace")
        status.write(outputs.draft(args.output))


def _contaminants(folder: Path, summaries: list[Path]) -> dict[str, Sources]:
    from outprop.io.tables.tsv import write_tsv
    from outprop.qc.samples.contamination import Relations
    from outprop.report.proportions import proportions
    from outprop.report.summary import read_summary

    with tempfile.NamedTemporaryFile(prefix="outprop-") as file:
        write_tsv(proportions(folder, summaries, False), Path(file.name))
        return Relations([*map(read_summary, summaries)], Path(file.name)).sources()
