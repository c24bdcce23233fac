"""The capacitance matrix of a bus crossing, beside FastCap2.

python benches/bus.py FOLDER [WIRES PANELS]

FOLDER holds FastCap2's programs `fastcap` and `busgen`. Errors are against our result on panels
refined to 5e-4, each over the root of its two diagonal entries.
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
COMMAND = Path(__file__).parent.parent / "target/release/ti-h2"
PREFIXES = {"femto": 1e-15, "pico": 1e-12, "nano": 1e-9}


def ours(path: Path, *flags: str) -> Matrix:
    said = subprocess.check_output(
        [str(COMMAND), "capacitance", str(path), "--unit=m", "--json", *flags]
    )
    return np.array(json.loads(said)["matrix_farads"])


def theirs(program: Path, path: Path, *flags: str) -> Matrix:
    # Its status is not 0 even when it succeeds.
    said = subprocess.run(
        [str(program), *flags, str(path)], text=True, capture_output=True, check=False
    ).stdout
    title, _, *rows = said.split("CAPACITANCE MATRIX, ")[1].strip().splitlines()
    matrix = np.array([row.split()[2:] for row in rows], dtype=float)
    matrix *= PREFIXES[title.removesuffix("farads")]
    return matrix


def boxes(panels: str) -> str:
    """Each wire as six panels."""
    corners: dict[str, list[str]] = {}
    for _, name, *numbers in (line.split() for line in panels.splitlines() if line.startswith("Q")):
        corners.setdefault(name, []).extend(numbers)
    text = "0 wires\n"
    for name, numbers in corners.items():
        points = np.array(numbers, dtype=float).reshape(-1, 3)
        for axis, side in product(range(3), range(2)):
            picks = np.roll([(side, 0, 0), (side, 1, 0), (side, 1, 1), (side, 0, 1)], axis, axis=1)
            face = np.where(picks, points.max(axis=0), points.min(axis=0))
            text += f"Q {name} {' '.join(map(str, face.flat))}\n"
    return text


def main(folder: Path, wires: str = "6", panels: str = "4") -> None:
    with tempfile.TemporaryDirectory() as work:
        mesh, coarse = Path(work, "bus.qui"), Path(work, "wires.qui")
        text = subprocess.check_output(
            [str(folder / "busgen"), f"-c{wires}", f"-n{panels}"], text=True
        )
        mesh.write_text(text)
        coarse.write_text(boxes(text))
        print(text.count("\nQ"), "panels")
        exact = ours(coarse, "--accuracy=5e-4")
        runs = {f"ti-h2 {flag}": partial(ours, mesh, flag) for flag in ["--tol=1e-4", "--tol=1e-3"]}
        for flags in ["-o2", "-o3 -t1e-3"]:
            runs[f"fastcap {flags}"] = partial(theirs, folder / "fastcap", mesh, *flags.split())
        for name, run in runs.items():
            seconds = []
            for _ in range(5):
                start = time.perf_counter()
                miss = abs(run() - exact)
                seconds.append(time.perf_counter() - start)
            error = (miss / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))).max()
            print(
                f"{name:20} {min(seconds):6.2f} s, error {error:.1e}, of an entry {(miss / abs(exact)).max():.1e}"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
