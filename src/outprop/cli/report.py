import logging
import os
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from outprop.cli import options
from outprop.files import Outputs
from outprop.names import without_folders
from outprop.settings import SignOff

if TYPE_CHECKING:
    from outprop.arrays import Columns

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    options.add_folder(parser)
    options.add_sign_off(parser)
    options.add_report_reads(parser)
    # The workflow's outputs: a table is written even if all of its samples failed.
    parser.add_argument("--expected", action="append", default=[], type=Path, help=SUPPRESS)


def _of_the_run(folder: Path) -> dict[str, Any]:
    """Returns the settings of the report that the folder's run was given."""
    import yaml

    from outprop import layout

    with suppress(OSError, ValueError, TypeError, yaml.YAMLError):
        lines = (folder / layout.CONFIG).read_text().splitlines()
        keys = ("report_reads:", *(f"{field.name}:" for field in fields(SignOff)))
        return dict(yaml.safe_load("\n".join(x for x in lines if x.startswith(keys))))
    return {}


def is_a_pair(pair: dict[str, Any] | None) -> bool:
    """Returns whether a sample's normal or only control is the same person's."""
    return bool(pair and (pair.get("is_normal") or pair["identity"] == "same"))


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.calling.tracking import Tracked, as_columns
    from outprop.io.tables.tsv import write_tsv
    from outprop.io.vcf.contaminants import contaminant_lines
    from outprop.pipeline.record import note_rewritten
    from outprop.report import overview
    from outprop.report.courses import courses, no_changes
    from outprop.report.dropouts import gaps_of, take_coverage
    from outprop.report.html import render
    from outprop.report.summary import read_summary, status_of, summary_paths
    from outprop.report.tables import hotspots_of, mutations_of

    # A sample's QC status rests on the whole run, also if the page shows only some samples.
    folder, status = args.folder, status_of(args.folder)
    chosen = summary_paths(folder, args.samples, args.status)
    paths = [*dict.fromkeys(summary_paths(folder, []) + chosen)] if args.samples else chosen
    status.failed = {
        name: without_folders(problem)
        for name, problem in status.failed.items()
        if folder / layout.SUMMARY.format(sample=name) not in paths
    }
    stored = {} if args.status else _of_the_run(folder)
    shows_reads = stored.pop("report_reads", True)
    shows_reads = shows_reads if args.report_reads is None else args.report_reads
    limits = SignOff(**stored | options.given(args, SignOff))
    summaries: list[dict[str, Any]] = []
    written: list[str] = []

    def coverage() -> Iterator["Columns"]:
        for path in paths:
            summaries.append(read_summary(path))
            yield take_coverage(summaries[-1])

    with Outputs() as outputs:

        def draft(name: str) -> Path:
            """Returns the file to write.

            The tables are of the whole run, so a page of some samples leaves them alone.
            """
            if args.samples and name != layout.REPORT:
                return Path(os.devnull)
            written.append(name)
            return outputs.draft(folder / name)

        write_tsv(coverage(), draft(layout.COVERAGE))
        write_tsv(map(gaps_of, summaries), draft(layout.GAPS))
        expected = {path.name for path in args.expected}
        tracked = [Tracked(**x["tracked"]) for x in summaries if "tracked" in x]
        if tracked or layout.TRACK in expected:
            write_tsv([as_columns(tracked)], draft(layout.TRACK))
        if any("hotspots" in x for x in summaries) or layout.HOTSPOTS in expected:
            write_tsv(hotspots_of(summaries, status.failed), draft(layout.HOTSPOTS))
        if layout.MAF in expected:
            write_tsv(mutations_of(summaries), draft(layout.MAF))
        patients = courses(summaries, paths, folder)
        if patients or layout.CHANGES in expected:
            tables = [x for course in patients for x in course.tables]
            write_tsv(tables or [no_changes()], draft(layout.CHANGES))
        found = overview.Overview(summaries, folder / layout.PROPORTIONS, limits, status.doubts)
        if not args.status:  # in the workflow, the check across samples has written it
            text = "".join(f"{line}\n" for line in contaminant_lines(found.relations.sources()))
            draft(layout.FOREIGN).write_text(text, "utf-8", "replace")
        rows = overview.with_failed(found.rows, status)
        overview.write_table(rows, draft(layout.SUMMARY_TSV))
        overview.write_json(rows, status.failed, draft(layout.SUMMARY_JSON))
        overview.write_multiqc(rows, draft(layout.MULTIQC))

        shown = [paths.index(path) for path in chosen]
        evidence = [folder / layout.EVIDENCE.format(sample=path.stem) for path in chosen]
        of_patients = {summaries[at]["settings"].get("patient") for at in shown}
        page = render(
            [summaries[at] for at in shown],
            [found.rows[at] for at in shown],
            {} if args.samples else status.failed,
            folder / layout.PROPORTIONS,
            [x.drawn() for x in patients if x.patient in of_patients],
            [path if path.is_file() else None for path in evidence],
            shows_reads,
            {x["pair"]["sample"] for x in summaries if is_a_pair(x.get("pair"))},
        )
        draft(layout.REPORT).write_text(page, "utf-8", "replace")
    if not args.status:
        note_rewritten(folder, written)
    log.info("the report is %s", folder / layout.REPORT)
