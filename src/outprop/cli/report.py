import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from outprop.cli import options
from outprop.files import Outputs
from outprop.settings import SignOff

if TYPE_CHECKING:
    from outprop.arrays import Titled

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    options.add_folder(parser)
    options.add_sign_off(parser)
    options.add_report_reads(parser)


def _of_the_run(folder: Path) -> dict[str, Any]:
    """The settings of the report that the folder's run was given."""
    import yaml

    from outprop import layout

    with suppress(OSError, ValueError, TypeError, yaml.YAMLError):
        lines = (folder / layout.CONFIG).read_text().splitlines()
        keys = ("report_reads:", *(f"{field.name}:" for field in fields(SignOff)))
        return dict(yaml.safe_load("\n".join(x for x in lines if x.startswith(keys))))
    return {}


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.calling.tracking import Tracked, as_columns
    from outprop.formats.tables.tsv import write_tsv
    from outprop.formats.vcf.foreign import foreign_lines
    from outprop.pipeline.record import note_rewritten
    from outprop.report import overview
    from outprop.report.courses import courses
    from outprop.report.dropouts import gaps_of, take_coverage
    from outprop.report.html import render
    from outprop.report.summary import read_summary, summary_paths

    folder, paths, summaries = args.folder, summary_paths(args.folder, args.samples), []

    def coverage() -> Iterator["Titled"]:
        for path in paths:
            summaries.append(read_summary(path))
            yield take_coverage(summaries[-1])

    failed = layout.read_record(folder).get("failed", {})
    stored = _of_the_run(folder)
    shows_reads = stored.pop("report_reads", True)
    shows_reads = shows_reads if args.report_reads is None else args.report_reads
    evidence = [folder / layout.EVIDENCE.format(sample=path.stem) for path in paths]
    limits = SignOff(**stored | options.given(args, SignOff))
    with Outputs() as outputs:
        drafts = {name: outputs.draft(folder / name) for name in layout.OF_THE_REPORT}
        write_tsv(coverage(), drafts[layout.COVERAGE])
        if tracked := [Tracked(**x["tracked"]) for x in summaries if "tracked" in x]:
            write_tsv([as_columns(tracked)], outputs.draft(folder / layout.TRACK))
        if patients := courses(summaries, paths, folder):
            drafts[layout.CHANGES] = outputs.draft(folder / layout.CHANGES)
            write_tsv((x for course in patients for x in course.tables), drafts[layout.CHANGES])
        write_tsv(map(gaps_of, summaries), drafts[layout.GAPS])
        found = overview.Overview(summaries, folder / layout.PROPORTIONS, limits)
        foreign = {
            name: dict.fromkeys(x.alleles, x.source)
            for name, x in found.relations.contaminated.items()
        }
        drafts[layout.FOREIGN].write_text(
            "\n".join(foreign_lines(foreign)) + "\n", "utf-8", "replace"
        )
        rows = found.rows
        overview.write_table(rows, drafts[layout.SUMMARY_TSV])
        overview.write_json(rows, failed, drafts[layout.SUMMARY_JSON])
        overview.write_multiqc(rows, drafts[layout.MULTIQC])
        files = [path if path.is_file() else None for path in evidence]
        page = render(
            *(summaries, rows, failed, folder / layout.PROPORTIONS),
            *([x.drawn() for x in patients], files, shows_reads),
        )
        drafts[layout.REPORT].write_text(page, "utf-8", "replace")
    note_rewritten(folder, [*drafts, *[layout.TRACK] * bool(tracked)])
    log.info("the report is %s", folder / layout.REPORT)
