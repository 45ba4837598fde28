import logging
from argparse import ArgumentParser, Namespace

from outprop.cli import options
from outprop.files import Outputs

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    options.add_folder(parser)


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.report import overview
    from outprop.report.html import render
    from outprop.report.summary import read_summary, summary_paths

    paths = summary_paths(args.folder, args.samples)
    with Outputs() as outputs:
        names = (layout.REPORT, layout.SUMMARY_TSV, layout.SUMMARY_JSON, layout.MULTIQC)
        page, as_tsv, as_json, for_multiqc = (outputs.draft(args.folder / name) for name in names)
        summaries = [read_summary(path) for path in paths]
        rows = overview.overview(summaries, args.folder / layout.PROPORTIONS)
        overview.write_table(rows, as_tsv)
        overview.write_json(rows, as_json)
        overview.write_multiqc(rows, for_multiqc)
        page.write_text(
            render(summaries, rows, args.folder / layout.PROPORTIONS), "utf-8", "replace"
        )
    log.info("the report is %s", args.folder / layout.REPORT)
