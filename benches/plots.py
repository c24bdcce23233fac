"""Draws the plots of docs/performance.md from its table "Growth". Needs matplotlib."""

from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent.parent / "docs"
PLOTS = {"storage": ("MiB of G", (1, 2)), "time": ("seconds for the whole problem", (3,))}


def growth() -> list[list[str]]:
    """The table's cells, with its header as the first row."""
    section = (DOCS / "performance.md").read_text().split("## Growth")[1].split("\n## ")[0]
    rows = [line.strip("|").split("|") for line in section.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in row] for row in rows]


def main() -> None:
    header, *rows = growth()
    plt.rcParams["svg.fonttype"] = "none"
    for name, (label, columns) in PLOTS.items():
        figure, axes = plt.subplots(figsize=(4.8, 3.4), layout="constrained")
        for column in columns:
            known = [(row[0], row[column]) for row in rows if row[column]]
            n, values = ([float(pair[k].replace(",", "")) for pair in known] for k in (0, 1))
            axes.loglog(n, values, "o-", label=header[column].rpartition(",")[0])
        axes.set(xlabel="triangles", ylabel=label)
        axes.legend()
        figure.savefig(DOCS / f"{name}.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
