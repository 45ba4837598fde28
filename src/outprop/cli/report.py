import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from outprop.cli import options
from outprop.files import Outputs

if TYPE_CHECKING:
    from outprop.arrays import Titled

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    options.add_folder(parser)


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.calling.tracking import Tracked, as_columns
    from outprop.formats.tables.tsv import write_tsv
    from outprop.pipeline.record import note_rewritten
    from outprop.report import overview
    from outprop.report.courses import courses
    from outprop.report.dropouts import take_coverage
    from outprop.report.html import render
    from outprop.report.summary import read_summary, summary_paths

    folder, paths, summaries = args.folder, summary_paths(args.folder, args.samples), []

    def coverage() -> Iterator["Titled"]:
        for path in paths:
            summaries.append(read_summary(path))
            yield take_coverage(summaries[-1])

    failed = layout.read_record(folder).get("failed", {})
    with Outputs() as outputs:
        drafts = {name: outputs.draft(folder / name) for name in layout.OF_THE_REPORT}
        write_tsv(coverage(), drafts[layout.COVERAGE])
        if tracked := [Tracked(**x["tracked"]) for x in summaries if "tracked" in x]:
            write_tsv([as_columns(tracked)], outputs.draft(folder / layout.TRACK))
        if patients := courses(summaries, paths, folder):
            drafts[layout.CHANGES] = outputs.draft(folder / layout.CHANGES)
            write_tsv((x for course in patients for x in course.tables), drafts[layout.CHANGES])
        rows = overview.overview(summaries, folder / layout.PROPORTIONS)
        overview.write_table(rows, drafts[layout.SUMMARY_TSV])
        overview.write_json(rows, failed, drafts[layout.SUMMARY_JSON])
        overview.write_multiqc(rows, drafts[layout.MULTIQC])
        page = render(
            summaries, rows, failed, folder / layout.PROPORTIONS, [x.drawn() for x in patients]
        )
        drafts[layout.REPORT].write_text(page, "utf-8", "replace")
    note_rewritten(folder, [*drafts, *[layout.TRACK] * bool(tracked)])
    log.info("the report is %s", folder / layout.REPORT)
