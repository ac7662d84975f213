"""Times icsimp against native constraints and hand-written triggers, on a throwaway server.

Writes results.md, chart.svg, groups.svg and samples.json. To tune one cell in seconds:

    python3 -m bench --sections single --workloads quota --guards trigger,icsimp --size 100000
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import shlex
import signal
import sys
import time
from pathlib import Path
from typing import Callable, Collection, Iterator, Mapping, Sequence

from bench import report
from bench.chart import chart
from bench.groups_chart import groups_chart
from bench.guards import LABELS
from bench.results import Result
from bench.sections import SECTIONS, Run, verify_guards
from bench.studies import STUDIES
from bench.studies.study import FULL_SIZE, Study
from bench.testbed import SETTINGS, Data, Testbed
from bench.workloads import WORKLOADS
from support.cluster import ROOT, Cluster, ProgramFailed


def some_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if unknown := [name for name in text.split(",") if name not in choices]:
            raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(choices)}")
        return list(dict.fromkeys(text.split(",")))
    return parse


def at_least(minimum: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be at least {minimum}")
        return int(text)
    return integer


def listing(heading: str, sections: Mapping[str, object]) -> str:
    return "\n".join([f"{heading}:", *(f"  {name:12}{section.__doc__}" for name, section in sections.items())])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python3 -m bench", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=listing("sections that run for each workload", SECTIONS) + "\n\n"
        + listing("sections that run once, on tables of their own that scale with --size", STUDIES))
    for option, choices in (("--sections", [*SECTIONS, *STUDIES]), ("--workloads", [*WORKLOADS]),
                            ("--guards", [*LABELS])):
        parser.add_argument(option, type=some_of(choices), default=choices, metavar="A,B",
                            help=f"some of {', '.join(choices)} (default: all)")
    for option, minimum, default, meaning in (
            ("--size", 10_000, FULL_SIZE, "rows in the written table"),
            ("--repeats", 1, 5, "samples per cell"),
            ("--writes", 1, 10_000, "transactions per single-row sample"),
            ("--bulk-rows", 5, 30_000, "rows per bulk sample"),
            ("--seconds", 1, 1, "length of a pgbench sample")):
        parser.add_argument(option, type=at_least(minimum), default=default, metavar="N",
                            help=f"{meaning} (default: {default})")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "bench", metavar="DIRECTORY")
    options = parser.parse_args()
    if options.writes > options.size * 0.8 or options.bulk_rows > options.size * 4:
        parser.error("so many new rows would break the quota rule: raise --size, or lower --writes or --bulk-rows")
    return options


def measure_workloads(bed: Testbed, options: argparse.Namespace) -> Iterator[Result]:
    sections = [SECTIONS[name] for name in options.sections if name in SECTIONS]
    if not sections:
        return
    for name in options.workloads:
        print(WORKLOADS[name].title, flush=True)
        run = Run(bed, Data(WORKLOADS[name], options.size), options.guards, options.repeats, options.writes,
                  options.bulk_rows, options.seconds)
        verify_guards(run)
        for section in sections:
            yield from section(run)
        bed.unload()


def measure_studies(bed: Testbed, options: argparse.Namespace) -> Iterator[Result]:
    study = Study(bed, options.size, options.guards, options.repeats, options.writes, options.seconds)
    for name in options.sections:
        if name in STUDIES:
            print(name.capitalize(), flush=True)
            yield from STUDIES[name](study)
            bed.unload()


def measure(bed: Testbed, options: argparse.Namespace) -> Iterator[Result]:
    for part in (measure_workloads, measure_studies):
        yield from (result for result in part(bed, options) if result.series)


def save(results: Sequence[Result], facts: dict[str, str], options: argparse.Namespace) -> None:
    directory = options.output
    (directory / "results.md").write_text(report.markdown(results, facts), encoding="utf-8")
    samples = [{"measurement": result.measurement, "unit": result.unit, "workload": result.workload,
                "series": {name: dataclasses.asdict(series) for name, series in result.series.items()}}
               for result in results]
    (directory / "samples.json").write_text(json.dumps(samples, indent=1) + "\n")
    for name, draw in (("chart.svg", chart), ("groups.svg", groups_chart)):
        if drawing := draw(results, options.size):
            (directory / name).write_text(drawing, encoding="utf-8")
        else:
            (directory / name).unlink(missing_ok=True)


def main() -> None:
    options = parse_arguments()
    options.output.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    start = time.monotonic()
    with Cluster(SETTINGS) as cluster:
        bed = Testbed(cluster)
        bed.execute("CREATE EXTENSION btree_gist")
        if any(guard.startswith("icsimp") for guard in options.guards):
            bed.execute("CREATE EXTENSION icsimp")
        facts = {"Command": f"`{shlex.join(['python3', '-m', 'bench', *sys.argv[1:]])}`",
                 "Sizes": f"{options.size:,} rows; {options.writes:,} transactions, {options.bulk_rows:,} bulk rows or "
                          f"{options.seconds} s of pgbench per sample; up to {options.repeats} samples per cell",
                 **report.environment(bed)}
        print(f"To profile, attach to backend {bed.connection.get_backend_pid()}.")
        results = []
        for result in measure(bed, options):
            results.append(result)
            print(f"{time.monotonic() - start:4.0f} s{report.progress_line(result)}", flush=True)
            save(results, facts, options)  # As it goes, so that an interrupted run keeps what it has.
    print(f"{report.tally(results)} The report is in {options.output}.")


if __name__ == "__main__":
    try:
        main()
    except (FileNotFoundError, ProgramFailed) as error:
        sys.exit(f"bench: {error}")
