"""The table of a scaling sweep: python tabulate.py FILE.csv FOLDER..., with the one-rank result first."""

import sys

import pandas as pd

import alm_ph

COLUMNS = ("ranks", "method", "objective", "bound", "gap", "iterations", "seconds")


def main(file: str, *folders: str) -> None:
    results = map(alm_ph.load_result, folders)
    table = pd.DataFrame(
        {name: getattr(result, name) for name in COLUMNS} | result.facts for result in results
    )
    table.insert(len(COLUMNS), "speedup", table["seconds"].iloc[0] / table["seconds"])
    table.to_csv(file, index=False)
    print(table[[*COLUMNS, "speedup"]].to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
