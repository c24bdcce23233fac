"""Draws the README's picture from a result of `ti-h2 capacitance`. Needs matplotlib and meshio.

ti-h2 capacitance part.stl --accuracy 2e-4 --out charge.vtu
python benches/picture.py charge.vtu docs/charge.png
"""

import sys

import matplotlib.pyplot as plt
import meshio
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from numpy.typing import NDArray

PIXELS = 1200
EYE = np.array([0.5, -0.55, -0.67])


def visible(corners: NDArray[np.float64]) -> NDArray[np.int64]:
    """The nearest triangle at each pixel, or -1. Corners are in pixels, with the height last."""
    size = np.ceil(corners[..., :2].max(axis=(0, 1))).astype(int) + 1
    nearest, heights = np.full(size, -1), np.full(size, -np.inf)
    for face, own in enumerate(corners):
        plane = np.c_[own[:, :2], np.ones(3)]
        if abs(np.linalg.det(plane)) < 1e-9:
            continue
        low, high = own.min(axis=0).astype(int), own.max(axis=0).astype(int) + 1
        window = np.s_[low[0] : high[0], low[1] : high[1]]
        x, y = np.mgrid[window]
        weights = np.stack([x, y, np.ones_like(x)], axis=-1) @ np.linalg.inv(plane)
        height = weights @ own[:, 2]
        ahead = (weights.min(axis=-1) >= -1e-9) & (height > heights[window])
        nearest[window][ahead], heights[window][ahead] = face, height[ahead]
    return nearest


def main(source: str, target: str) -> None:
    mesh, toward = meshio.read(source), EYE / np.linalg.norm(EYE)
    right = np.cross([0, -1, 0], toward)
    right /= np.linalg.norm(right)
    seen = mesh.points @ np.c_[right, np.cross(toward, right), toward]
    corners = ((seen - seen.min(axis=0)) * PIXELS / np.ptp(seen[:, :2], axis=0).max())[
        mesh.cells[0].data
    ]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    density = abs(mesh.cell_data["charge_density"][0])
    density /= np.average(density, weights=areas)
    scale = ScalarMappable(LogNorm(0.2, 6, clip=True), "inferno")
    colours = np.array(scale.to_rgba(density))
    colours[:, :3] *= 0.7 + 0.3 * abs(normals[:, 2:]) / areas[:, None]

    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.imshow(np.r_[colours, np.ones((1, 4))][visible(corners).T], origin="lower")
    axes.set_axis_off()
    figure.colorbar(scale, ax=axes, shrink=0.7, label="charge density over its mean")
    figure.savefig(target, dpi=120, metadata={"Software": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
