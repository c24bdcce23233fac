"""Matrices and factorisations, as SciPy operators."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.linalg import LinearOperator

from ._c import (
    Array,
    Error,
    NotConverged,
    Progress,
    array,
    call,
    constant,
    ffi,
    fields,
    lib,
    new,
    parts,
    pointer,
    progress_callback,
)  # fmt: skip
from ._kernel import Function, Kernel, Name
from ._space import Space

Kernels = Name | Function | Kernel | Sequence[Kernel]
Simd = Literal["auto", "portable", "avx2", "avx512", "neon"]
File = str | os.PathLike[str]


def _options(threads: int, simd: Simd) -> Any:
    options = new("options")
    options.threads, options.simd = (
        threads,
        constant("simd", simd, "auto portable avx2 avx512 neon"),
    )
    return options


def _terms(kernel: Kernels) -> list[Kernel]:
    if isinstance(kernel, str) or callable(kernel):
        return [Kernel(kernel)]
    if isinstance(kernel, Kernel):
        return [kernel]
    if not kernel:
        raise ValueError("a sum needs at least one kernel")
    return list(kernel)


def _problem(terms: list[Kernel], trace: int, kept: list[Any]) -> Any:
    problem, structs = (
        new("problem"),
        ffi.new("ti_h2_term[]", [t._term(trace, kept) for t in terms]),
    )
    problem.terms, problem.term_count = structs, len(terms)
    kept.append(structs)
    return problem


def _place(source: File | bytes | bytearray | memoryview) -> tuple[Any, Any, int]:
    """The path, the buffer and its bytes."""
    if isinstance(source, bytes | bytearray | memoryview):
        buffer = ffi.from_buffer(source)
        return ffi.NULL, buffer, len(buffer)
    path = os.fsencode(source)
    if b"\0" in path:
        raise ValueError("the path holds a null character")
    return path, ffi.NULL, 0


class _Operator(LinearOperator):  # type: ignore[misc, unused-ignore]
    """What products and saving have in common. `_apply` and `_save` are C's functions."""

    _handle: Any
    _apply: Any
    _save: Any
    #: Set this to let products compute in single precision, where the tolerance leaves room for it.
    single: bool = False

    def _columns(self, name: str, x: ArrayLike, length: int) -> Array:
        """One vector or a column for each, as rows of our type. A real matrix takes complex parts one by one."""
        given = np.asarray(x)
        if given.ndim not in (1, 2) or len(given) != length:
            raise ValueError(
                f"{name} has the shape {given.shape}, not ({length},) or ({length}, n)"
            )
        rows = np.atleast_2d(given.T)
        if np.iscomplexobj(given) and self.dtype != complex:
            rows = np.concatenate([rows.real, rows.imag])
        return array(name, rows, self.dtype, None, length)

    @staticmethod
    def _like(x: ArrayLike, rows: Array) -> Array:
        """The reverse, for results that go with `x`."""
        if np.iscomplexobj(x) and not np.iscomplexobj(rows):
            rows = rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :]
        return rows.T if np.ndim(x) == 2 else np.asarray(rows[0])

    def _product(self, x: ArrayLike, op: int) -> Array:
        rows, columns = self.shape if op == lib.TI_H2_PLAIN else self.shape[::-1]
        product, given = new("product"), self._columns("x", x, columns)
        product.op, product.vectors, y = op, len(given), np.empty((len(given), rows), self.dtype)
        product.single = self.single
        call(self._apply, self._handle, product, pointer(given), pointer(y))
        return self._like(x, y)

    def _matmat(self, x: ArrayLike) -> Array:
        return self._product(x, lib.TI_H2_PLAIN)

    def _rmatmat(self, x: ArrayLike) -> Array:
        return self._product(x, lib.TI_H2_ADJOINT)

    _matvec, _rmatvec = _matmat, _rmatmat

    def save(self, path: File) -> None:
        """Saves it to a file, which is replaced whole or not at all."""
        call(self._save, self._handle, *_place(os.fsdecode(path)))

    def to_bytes(self) -> bytearray:
        """What `save` would write."""
        buffer = bytearray()
        try:
            call(self._save, self._handle, *_place(buffer))
        except Error as error:
            buffer = bytearray(error.bytes_needed)
        call(self._save, self._handle, *_place(buffer))
        return buffer


class Factorisation(_Operator):
    """The inverse of a factorised matrix, from `Matrix.factorise`. SciPy's solvers take it as `M`."""

    _apply, _save = lib.ti_h2_apply_inverse, lib.ti_h2_factorisation_save

    def __init__(self, function: Any, *arguments: Any) -> None:
        out = ffi.new("ti_h2_factorisation **")
        call(function, *arguments, out)
        self._handle = ffi.gc(out[0], lib.ti_h2_factorisation_free)
        #: The fields of `ti_h2_factor_stats`, such as "error" and the complex "log_determinant".
        self.stats = fields(lib.ti_h2_factorisation_stats, self._handle, "factor_stats")
        super().__init__(complex if self.stats["is_complex"] else float, (self.stats["rows"],) * 2)

    @staticmethod
    def load(
        source: File | bytes | bytearray, *, threads: int = 0, simd: Simd = "auto"
    ) -> "Factorisation":
        """One that was saved, from a path or from its bytes."""
        return Factorisation(lib.ti_h2_factorisation_load, *_place(source), _options(threads, simd))


class Matrix(_Operator):
    """A `kernel` between `rows` and `columns`, which by default are the same.

    The kernel is a name, a function, a `Kernel`, or a list of those last to be summed. The other arguments
    mean what the fields of `ti_h2_problem` and `ti_h2_options` mean in C. `sparse` is a SciPy matrix, and a
    mirror is (normal, offset, coefficient). `progress(stage, fraction)` cancels by raising.

    In a vector, the components of an unknown are adjacent.
    """

    _apply, _save = lib.ti_h2_matvec, lib.ti_h2_save

    def __init__(
        self,
        kernel: Kernels,
        rows: Space,
        columns: Space | None = None,
        *,
        tolerance: float = 1e-6,
        jump: float = 0,
        diagonal: ArrayLike | None = None,
        sparse: Any = None,
        mirrors: Sequence[tuple[Sequence[float], float, complex]] = (),
        near_field: Literal["auto", "stored", "recomputed"] = "auto",
        products: int = 0,
        leaf_size: int = 0,
        threads: int = 0,
        simd: Simd = "auto",
        progress: Progress | None = None,
    ) -> None:
        callbacks: list[Any] = []
        arrays: list[Any] = []
        terms, columns, trace = _terms(kernel), columns or rows, rows._c.trace
        problem, unknowns = _problem(terms, trace, callbacks), [rows.unknowns, columns.unknowns]
        problem.rows, problem.columns, problem.jump = rows._c, columns._c, jump
        structs = [problem.terms[k] for k in range(len(terms))]
        components = [
            term._set_factors(c, trace, unknowns, arrays) for term, c in zip(terms, structs)
        ]
        shape = [n * each for n, each in zip(unknowns, components[0])]
        flags = [part.is_complex for c in structs for part in (c, c.row_factors, c.column_factors)]
        dtype = complex if any(flags) else float
        if diagonal is not None:
            each = np.broadcast_to(diagonal, min(shape)) if np.ndim(diagonal) == 0 else diagonal
            arrays += [array("diagonal", each, dtype, min(shape))]
            problem.diagonal = pointer(arrays[-1])
        if sparse is not None:
            triplets = coo_array(sparse)
            if list(triplets.shape) != shape:
                raise ValueError(f"sparse has the shape {triplets.shape}, not {tuple(shape)}")
            arrays += [
                array("sparse", indices, np.int64, None) for indices in (triplets.row, triplets.col)
            ]
            arrays += [array("sparse", triplets.data, dtype, None)]
            problem.sparse_rows, problem.sparse_columns, problem.sparse_values = map(
                pointer, arrays[-3:]
            )
            problem.sparse_count, problem.sparse_index_bytes = len(arrays[-1]), 8
        planes = [(array("a mirror", n, float, 3).tolist(), at, parts(c)) for n, at, c in mirrors]
        arrays += [ffi.new("ti_h2_mirror[]", planes)]
        problem.mirrors, problem.mirror_count = arrays[-1], len(planes)
        options, hear = _options(threads, simd), progress_callback(progress)
        options.tolerance, options.products, options.leaf_size = tolerance, products, leaf_size
        options.near_field = constant("near_field", near_field, "auto stored recomputed")
        options.progress = hear
        self._adopt(callbacks, lib.ti_h2_build, problem, options)

    def _adopt(self, callbacks: list[Any], function: Any, *arguments: Any) -> None:
        out = ffi.new("ti_h2_matrix **")
        call(function, *arguments, out)
        self._handle, self._callbacks = ffi.gc(out[0], lib.ti_h2_free), callbacks
        #: The fields of `ti_h2_stats`, such as "matrix_bytes".
        self.stats = s = fields(lib.ti_h2_matrix_stats, self._handle, "stats")
        doubles = s["rows"] * s["doubles"], s["columns"] * s["column_doubles"]
        shape = tuple(n // (1 + s["is_complex"]) for n in doubles)
        super().__init__(complex if s["is_complex"] else float, shape)

    @staticmethod
    def load(
        source: File | bytes | bytearray,
        kernel: Kernels = "laplace",
        *,
        trace: Literal["value", "stress", "pressure"] = "value",
        threads: int = 0,
        simd: Simd = "auto",
    ) -> "Matrix":
        """One that was saved, from a path or from its bytes.

        If it has callbacks, `kernel` gives them again; and if its rows are stresses or pressures, `trace` says so.
        """
        callbacks: list[Any] = []
        problem = _problem(
            _terms(kernel), constant("trace", trace, "value stress pressure"), callbacks
        )
        matrix = Matrix.__new__(Matrix)
        matrix._adopt(callbacks, lib.ti_h2_load, *_place(source), problem, _options(threads, simd))
        return matrix

    def solve(
        self,
        b: ArrayLike,
        *,
        tolerance: float = 1e-6,
        guess: ArrayLike | None = None,
        method: Literal["auto", "cg", "gmres"] = "auto",
        max_iterations: int = 1000,
        restart: int = 100,
        precondition: bool | Factorisation = True,
        factorise: Literal["auto", "never", "always"] = "auto",
        progress: Progress | None = None,
    ) -> Array:
        """x with A x = b, for one vector or a column for each. See `ti_h2_solver` in C."""
        b = np.asarray(b, complex if guess is not None and np.iscomplexobj(guess) else None)
        solver, given = new("solver"), self._columns("b", b, self.shape[0])
        x = np.zeros_like(given)
        if guess is not None:
            if np.shape(guess) != b.shape:
                raise ValueError(f"guess has the shape {np.shape(guess)}, not that of b")
            x[...] = self._columns(
                "guess", np.asarray(guess, np.result_type(b, float)), self.shape[0]
            )
        solver.tolerance, solver.vectors, solver.guess = tolerance, len(given), guess is not None
        solver.max_iterations, solver.restart = max_iterations, restart
        solver.method = constant("method", method, "auto cg gmres")
        solver.factorise = constant("factorise", factorise, "auto never always")
        if isinstance(precondition, Factorisation):
            solver.factorisation = precondition._handle
        else:
            solver.precondition = precondition
        hear = progress_callback(progress)
        solver.progress = hear
        try:
            call(lib.ti_h2_solve, self._handle, solver, pointer(given), pointer(x), ffi.NULL)
        except NotConverged as error:
            error.x = self._like(b, x)
            raise
        return self._like(b, x)

    def factorise(self, tolerance: float = 0, *, progress: Progress | None = None) -> Factorisation:
        """A preconditioner; or with a tight `tolerance`, a direct solver."""
        options, hear = new("options"), progress_callback(progress)
        options.progress = hear
        return Factorisation(lib.ti_h2_factorise, self._handle, tolerance, options)

    def diagonal(self) -> Array:
        """That of a square matrix."""
        out = np.empty(self.shape[0], self.dtype)
        call(lib.ti_h2_diagonal, self._handle, pointer(out), ffi.NULL, 0)
        return out

    def estimate_error(self, x: ArrayLike | None = None, samples: int = 64) -> float:
        """The relative error of the product with x, or with a random or a smooth vector, from exact rows."""
        given, out = (
            None if x is None else array("x", x, self.dtype, self.shape[1]),
            ffi.new("double *"),
        )
        call(lib.ti_h2_estimate_error, self._handle, pointer(given), samples, out, ffi.NULL, 0)
        return float(out[0])
