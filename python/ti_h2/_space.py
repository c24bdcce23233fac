"""The rows or the columns of a matrix."""

from typing import Any, Literal, Protocol, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from ._c import Array, array, call, constant, ffi, lib, new, parts, pointer

Kind = Literal[
    "points", "quadrature", "p0", "p1", "q1", "centroids", "nodes", "directions", "edges"
]
Trace = Literal[
    "value", "normal", "mixed", "combined", "gradient", "factors", "stress", "pressure", "electric", "magnetic",
]  # fmt: skip


class Mesh(Protocol):
    """A mesh as meshio reads it."""

    points: Any
    cells: Any


def _surface(mesh: Mesh) -> Array:
    """Its faces' corners, or in the plane its segments'. Among quadrilaterals, triangles repeat one."""
    planar, blocks = np.shape(mesh.points)[-1] == 2, []
    for block in mesh.cells:
        name = block.type.rstrip("0123456789")
        if name in ("tetra", "hexahedron", "wedge", "pyramid", "polygon", "polyhedron"):
            raise ValueError(f"the mesh has cells of type {block.type}; give the faces to use")
        if corners := ({"line": 2} if planar else {"triangle": 3, "quad": 4}).get(name):
            blocks.append(np.asarray(block.data)[:, :corners])
    if not blocks:
        raise ValueError("the mesh has no faces")
    most = max(block.shape[1] for block in blocks)
    return np.concatenate([np.pad(b, ((0, 0), (0, most - b.shape[1])), "edge") for b in blocks])


class Space:
    """Unknowns of a `kind`, on `points` of shape (n, 3) or (n, 2) or on a meshio mesh.

    The arguments mean what the fields of `ti_h2_space` mean in C, with indices from 0. `faces` has a row
    per face, and `starts` a quadrature's first points and their end. `traces` or `factors` imply their
    trace. Without `edges`, that kind numbers them itself.
    """

    def __init__(
        self,
        kind: Kind,
        points: ArrayLike | Mesh,
        faces: ArrayLike | None = None,
        *,
        trace: Trace = "value",
        normals: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        starts: ArrayLike | None = None,
        traces: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        factor: complex = 0,
        factors: ArrayLike | None = None,
        edges: ArrayLike | None = None,
    ) -> None:
        c, given = new("space"), cast(Mesh, points) if hasattr(points, "cells") else None
        trace = "mixed" if traces is not None else "factors" if factors is not None else trace
        c.kind = constant("kind", kind, " ".join(get_args(Kind)))
        c.trace = constant("trace", trace, " ".join(get_args(Trace)))
        meshed = kind not in ("points", "quadrature", "directions")
        if meshed and faces is None and given is not None:
            faces = _surface(given)
        if meshed != (faces is not None) or (kind == "quadrature") != (starts is not None):
            raise ValueError("faces go with the kinds on a mesh, and starts with a quadrature")
        self.points = array(
            "points", cast(ArrayLike, points if given is None else given.points), float, None, None
        )
        self.faces = None if faces is None else array("faces", faces, np.int64, None, None)
        self.edges = None if edges is None else array("edges", edges, np.int64, None, 4)
        (c.point_count, c.dimension), c.x = self.points.shape, pointer(self.points)
        if c.dimension not in (2, 3) or (self.faces is not None and self.faces.shape[1] < 2):
            raise ValueError(
                "points need a row of 2 or 3 coordinates each, and faces one of corners"
            )
        self._c, self._kept, unknowns = c, list[Array](), len(self.points)
        c.index_bytes, c.factor = 8, parts(factor)
        if self.faces is not None:
            (c.count, c.corners), c.indices = self.faces.shape, pointer(self.faces)
        if starts is not None:
            c.indices = self._keep("starts", starts, np.int64, "void", None)
            c.count = max(len(self._kept[-1]) - 1, 0)
        if kind in ("quadrature", "p0", "centroids"):
            unknowns = c.count
        if trace == "gradient" or (trace in ("electric", "magnetic") and normals is None):
            unknowns *= c.dimension
        if kind == "edges":
            self.edges = self._numbered_edges() if self.edges is None else self.edges
            c.edges, c.edge_count, unknowns = pointer(self.edges), len(self.edges), len(self.edges)
        #: The number of unknowns.
        self.unknowns: int = unknowns
        c.normal_x = self._keep("normals", normals, float, "double", *self.points.shape)
        c.weights = self._keep("weights", weights, float, "double", len(self.points))
        flags = None if traces is None else np.not_equal(traces, 0)
        c.traces = self._keep("traces", flags, np.int32, "int32_t", unknowns)
        c.scale = self._keep("scale", scale, float, "double", unknowns)
        c.factors = self._keep("factors", factors, complex, "double", unknowns, 2)

    def _keep(self, name: str, values: Any, dtype: type, kind: str, *shape: int | None) -> Any:
        if values is None:
            return ffi.NULL
        self._kept.append(array(name, values, dtype, *shape))
        return pointer(self._kept[-1], kind)

    def _numbered_edges(self) -> Array:
        edges, count = np.empty((2 * self._c.count, 4), np.int64), ffi.new("size_t *")
        call(lib.ti_h2_number_edges, self._c, pointer(edges), count, ffi.NULL, 0)
        return edges[: count[0]]

    @property
    def areas(self) -> Array:
        """Each face's area, or each segment's length: for "p0", the integrals of the function 1."""
        if self.faces is None:
            raise ValueError("this space has no faces")
        corners = self.points[self.faces]
        if self.faces.shape[1] == 2:
            return np.asarray(np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1))
        across = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
        return np.asarray(0.5 * np.linalg.norm(across, axis=1))
