"""The benchmark's tables and its plot."""

import math
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from alm_ph.report.style import BLUE, ORANGE, drawing, image, panels

Run = dict[str, Any]
Runs = dict[str, Run]
LISTED = ("table", "tree", "large", "paths")
# Assumed for the estimate, and not measured: a modest cluster network.
SECONDS_PER_HOP, BYTES_PER_SECOND, COLLECTIVES_PER_ITERATION = 5e-6, 1e9, 50


def write_report(runs: Runs, folder: Path) -> str:
    check_agreement(runs)
    text = "\n\n".join([hardware(), measurements(runs), ratios(runs), estimates(runs)])
    (folder / "benchmark.md").write_text(text + "\n")
    (folder / "performance.png").write_bytes(plot(runs))
    return text


def check_agreement(runs: Runs) -> None:
    """A time counts only for a right answer: on each tree, no run's plan may beat another's bound."""
    trees: dict[Any, list[dict[str, Any]]] = {
        "table": [runs["baseline"] | {"bound": runs["baseline"]["objective"]}]
    }
    for name, run in runs.items():
        if name.startswith((*LISTED, "cut")):
            tree = "table" if name.startswith("table") else (run["case"], run["scenarios"])
            trees.setdefault(tree, []).extend([run, run.get("earlier", run)])
    for tree, group in trees.items():
        require_agreement(f"tree {tree}", group)


def require_agreement(problem: str, runs: Sequence[Run]) -> None:
    plan, bound = max(run["objective"] for run in runs), min(run["bound"] or math.inf for run in runs)
    if plan - bound > 1e-8 * abs(plan) or {run["status"] for run in runs} != {"optimal"}:
        raise ValueError(f"the runs on {problem} disagree or fell short: plan {plan}, bound {bound}")


def hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return f"{name}, {os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()}"


def markdown(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [headings, ["---"] * len(headings), *rows]
    )


def measurements(runs: Runs) -> str:
    baseline, size = runs["baseline"], f"{runs['table ef 1']['scenarios']:,}"
    rows = [
        ["table", size, "baseline", 1, f"{baseline['wall']:.1f}", f"{baseline['bytes'] / 1e9:.2f}", *[""] * 4]
    ]
    for name, run in runs.items():
        if name.startswith(LISTED):
            figures = (
                f"{run['wall']:.2f}",
                f"{run['bytes'] / 1e9:.2f}",
                run["iterations"],
                f"{run['gap']:.0e}",
            )
            gains = [
                f"{run['earlier'][of] / run[of]:.2f}" if "earlier" in run else "" for of in ("wall", "bytes")
            ]
            case = run["case"] + (", sampled" if name.startswith("paths") else "")
            rows.append([case, f"{run['scenarios']:,}", f"`{run['label']}`", run["ranks"], *figures, *gains])
    headings = ["Case", "Scenarios", "Method", "Ranks", "Seconds", "GB", "Iterations", "Gap"]
    if any("earlier" in run for run in runs.values()):
        headings += ["Earlier time over ours", "Earlier memory over ours"]
    return markdown(headings, [row[: len(headings)] for row in rows])


def ratios(runs: Runs) -> str:
    frontier = runs["frontier"]
    rows = {"A baseline solve over a frontier's solve": frontier["baseline"] / frontier["same_tree"]}
    for label, name in (("`ph` on 2 ranks", "table ph 2"), ("`lshaped` on 1 rank", "table lshaped 1")):
        for figure, of in (("Time", "wall"), ("Memory", "bytes")):
            rows[f"{figure} of the baseline over {label}"] = runs["baseline"][of] / runs[name][of]
    for method, step in (("ph", 1), ("lshaped", 1), ("lshaped", 2), ("lshaped", 3)):
        one, two = (runs[f"tree-{step} {method} {ranks}"] for ranks in (1, 2))
        rows[f"`{method}` at {one['scenarios']:,}, 1 rank over 2"] = one["wall"] / two["wall"]
    return markdown(["Ratio", "Measured"], [(label, f"{value:.3g}") for label, value in rows.items()])


def estimates(runs: Runs) -> str:
    """Work that ranks share is divided among them. Start-up, files and the top master are not."""
    rows = []
    for run in (run for name, run in runs.items() if name.startswith("cut")):
        ranks, iterations = run["meant_for"], run["iterations"]
        # PH's time before its first row is mostly imports; that of lshaped is generating the tree.
        fixed = run["wall"] - run["seconds"] + run["started"] * (run["method"] == "ph")
        shared = run["ranks"] * (run["wall"] - fixed - run["master_seconds"])
        latency = iterations * COLLECTIVES_PER_ITERATION * math.log2(ranks) * SECONDS_PER_HOP
        messages = latency + run["message_bytes"] / BYTES_PER_SECOND
        per_iteration = (
            shared / iterations,
            run["master_seconds"] / iterations,
            run["message_bytes"] / iterations / 1e3,
        )
        parts = fixed, shared / ranks, run["master_seconds"], messages
        figures = [f"{value:.3g}" if value < 1e3 else f"{value:,.0f}" for value in per_iteration]
        total = " + ".join(f"{part:.2f}" for part in parts) + f" = **{sum(parts):.1f}**"
        rows.append([f"`{run['method']}`, {run['scenarios']:,}", f"{ranks:,}", iterations, *figures, total])
    measured = ["Iterations", "Shared core-seconds each", "Top master's seconds each", "kB each"]
    return markdown(
        ["Run", "Ranks", *measured, "Estimated seconds: fixed + shared + master + messages"], rows
    )


def plot(runs: Runs) -> bytes:
    with drawing():
        figure, axes = panels(1, 2, height=3.6)
        for panel, name, unit, label in zip(
            axes, ("wall", "bytes"), (1, 1e9), ("Seconds", "GB, all ranks"), strict=True
        ):
            for method, colour in (("ph", ORANGE), ("lshaped", BLUE)):
                for ranks, line in ((1, "o--"), (2, "s-")):
                    chosen = [
                        run
                        for key, run in runs.items()
                        if key.startswith("tree") and key.endswith(f"{method} {ranks}")
                    ]
                    sizes, values = [run["scenarios"] for run in chosen], [run[name] / unit for run in chosen]
                    panel.loglog(
                        sizes, values, line, color=colour, label=f"{method}, {ranks} rank{'s' * (ranks - 1)}"
                    )
            panel.plot(
                runs["table ef 1"]["scenarios"], runs["baseline"][name] / unit, "k*", ms=11, label="baseline"
            )
            panel.set(xlabel="Scenarios", ylabel=label)
            panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
            panel.yaxis.set_major_formatter("{x:g}")
            panel.minorticks_off()
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
        return image(figure, "png")
