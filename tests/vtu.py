"""Reads the command's solutions with meshio, and checks them against its report."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np


def solve(*words):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "solution.vtu"
        output = subprocess.check_output([sys.argv[1], *words, "--json", "--out", path])
        return json.loads(output), meshio.read(path)


report, mesh = solve("capacitance", "cuboid:432")
a, b, c = mesh.points[mesh.cells_dict["triangle"].T]
areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
charge = areas @ mesh.cell_data["charge_density"][0].ravel()
assert abs(charge / (4 * np.pi) - report["capacitance"]) < 1e-12

_, mesh = solve("dirichlet", "sphere:512")
exact = 1 / np.linalg.norm(mesh.points - 1.2, axis=1)
assert np.abs(mesh.point_data["dirichlet"].ravel() - exact).max() < 0.01

# For long waves, the normal derivative on the unit sphere is 1.
_, mesh = solve("scatter", "sphere:512", "--wavenumber", "0.01")
assert np.abs(mesh.cell_data["neumann_abs"][0] - 1).max() < 0.1
print("vtu: 3 passed, 0 failed")
