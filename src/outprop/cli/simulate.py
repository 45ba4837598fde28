from argparse import ArgumentParser, Namespace
from dataclasses import asdict, fields
from pathlib import Path

from outprop.cli import options
from outprop.errors import OutpropError
from outprop.files import STANDARD_STREAM, Outputs
from outprop.settings import PAPER_ALPHA, Voting

_OWN = ("columns", "outliers", "depths", "rate")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--paper", action="store_true", help="run the paper's 183 scenarios, beside its figures")
    add(
        "--scenarios",
        type=Path,
        metavar="TABLE",
        help="run the rows of a table with the columns of one scenario",
    )
    add("--every", type=int, default=1, metavar="N", help="run only every Nth of those")
    add("--tables", type=int, default=1000, metavar="N", help="tables for each scenario (1000)")
    add(
        "-o",
        "--output",
        type=Path,
        default=STANDARD_STREAM,
        metavar="TSV",
        help="(standard output)",
    )
    add = parser.add_argument_group("one scenario").add_argument
    add("--columns", type=int, metavar="K", help="proportions in a table")
    add("--outliers", type=int, metavar="N", help="how many of them are outliers")
    add("--depths", type=int, nargs="+", metavar="D", help="each row takes one at random")
    add("--rate", type=float, metavar="P", help="the rate of the others")
    add("--alpha", type=float, metavar="A", help=f"({PAPER_ALPHA})")
    add("--tails", type=int, choices=(1, 2), help=f"({Voting.tails})")
    options.add_voting(parser)


def run(args: Namespace) -> None:
    from outprop.progress import Progress
    from outprop.settings import check_whole
    from outprop.validation.simulate.scenarios import (
        Case,
        Scenario,
        Score,
        published_scenarios,
        read_scenarios,
        run_scenario,
    )

    voting = Voting(**options.given(args, Voting))
    check_whole("every", args.every, 1, 10**6)
    own = [name for name in (*_OWN, "alpha", "tails") if getattr(args, name) is not None]
    if args.paper + bool(args.scenarios) + bool(own) != 1 or (own and not set(_OWN) <= set(own)):
        raise OutpropError(
            "expected --paper, or --scenarios, or --columns, --outliers, --depths and --rate"
        )
    cases: list[Case]
    if own:
        alpha = voting.alpha or PAPER_ALPHA
        cases = [
            (
                Scenario(
                    voting.tails, args.columns, args.outliers, tuple(args.depths), args.rate, alpha
                ),
                {},
            )
        ]
    else:
        cases = published_scenarios() if args.paper else read_scenarios(args.scenarios)
    cases = cases[:: args.every]

    titles = [field.name for kind in (Scenario, Score) for field in fields(kind)]
    lines, progress = [[*titles, *(f"published_{name}" for name in cases[0][1])]], Progress()
    with Outputs([args.scenarios]) as outputs:
        draft = outputs.draft(args.output)
        for number, (scenario, published) in enumerate(cases, 1):
            progress.show(f"scenario {number} of {len(cases)}")
            score = asdict(run_scenario(scenario, args.tables, voting))
            setting = asdict(scenario) | {"depths": ",".join(map(str, scenario.depths))}
            figures = (f"{value:.6g}" for value in (*score.values(), *published.values()))
            lines.append([*map(str, setting.values()), *figures])
        progress.close()
        draft.write_text("".join("\t".join(line) + "\n" for line in lines))
