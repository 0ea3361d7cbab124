"""Classic PH on `illustrative`, beside an earlier commit. Start it with nothing else running; it needs Linux.

python -m experiments.classic --against COMMIT [--seeds 1 2 3] [--set KEY=VALUE]
"""

import argparse
import compileall
import tempfile
from pathlib import Path
from typing import Any

from experiments.benchmark_report import Run, hardware, markdown, require_agreement
from experiments.measuring import ROOT, check_out, run_solve

CLASSIC = ("--bundle-size=1", "--no-polish", "--ranks=2")
HEADINGS = (
    "Seed",
    "Seconds",
    "Iterations",
    "Earlier seconds",
    "Earlier iterations",
    "Earlier time over ours",
)


def row(seed: int, ours: Run) -> list[Any]:
    theirs = ours["earlier"]
    require_agreement(f"seed {seed}", [ours, theirs])
    figures = [figure for run in (ours, theirs) for figure in (f"{run['wall']:.1f}", run["iterations"])]
    return [seed, *figures, f"{theirs['wall'] / ours['wall']:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--set", metavar="KEY=VALUE", action="append", default=[], help="change the case")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        check_out(given.against, earlier := Path(folder))
        for package in (ROOT / "alm_ph", earlier):
            compileall.compile_dir(package, quiet=1)
        for seed in given.seeds:
            changes = [f"--set={change}" for change in (*given.set, f"scenarios.seed={seed}")]
            rows.append(row(seed, run_solve("illustrative", *CLASSIC, *changes, earlier=earlier)))
    print(hardware(), markdown(HEADINGS, rows), sep="\n\n")


if __name__ == "__main__":
    main()
