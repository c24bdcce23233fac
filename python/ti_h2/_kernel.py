"""A kernel, or a term of a sum, with its callbacks."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ._c import Array, array, callback, constant, ffi, lib, new, parts, pointer

Name = Literal["laplace", "helmholtz", "yukawa", "kelvin", "stokes", "maxwell"]
Function = Callable[..., Any]
_CTYPES_FUNCTION: Any = ctypes.CFUNCTYPE(None).__base__


def _address(function: Any) -> int | None:
    """That of a function which is compiled: one of ctypes or cffi, or Numba's `cfunc`."""
    if isinstance(function, _CTYPES_FUNCTION):
        return ctypes.cast(function, ctypes.c_void_p).value
    if isinstance(function, ffi.CData):
        return int(ffi.cast("uintptr_t", function))
    address = getattr(function, "address", None)
    return address if isinstance(address, int) else None


def _view(start: Any, dtype: type, *shape: int) -> Array:
    size = np.dtype(dtype).itemsize * int(np.prod(shape))
    return np.frombuffer(ffi.buffer(start, size), dtype).reshape(shape)


def _fill(name: str, out: Array, values: ArrayLike) -> int:
    """Sets the `out` of a callback, whose last two axes are those of an entry."""
    scalar = out.shape[-2:] == (1, 1) and np.ndim(values) != out.ndim
    target = out[..., 0, 0] if scalar else out
    target[...] = array(f"what {name} returns", values, out.dtype, *target.shape)
    return 0


@dataclass(frozen=True, eq=False)
class Kernel:
    """A built-in `function` by its name, or your own. The fields mean what those of `ti_h2_term` mean in C.

    Your `function(x, y)` takes two arrays of shape (n, 3), and returns n values. `entries(rows, columns)`
    takes m and n indices, and returns the m × n near entries. With components, values have two more axes.
    Both run on the calling thread.

    Either may be compiled instead, with the C signature of `ti_h2_kernel_fn` or `ti_h2_block_fn`: a function
    of ctypes or cffi, or Numba's `cfunc`. It gets the address `context`, and if `thread_safe`, all threads.
    """

    function: Name | Function = "laplace"
    _: KW_ONLY
    wavenumber: complex = 0
    modulus: float = 1
    poisson_ratio: float = 0
    entries: Function | None = None
    symmetric: bool = False
    is_complex: bool = False
    components: int = 1
    column_components: int = 0
    context: int = 0
    thread_safe: bool = False
    coefficient: complex = 1
    normal: Sequence[float] = (0, 0, 0)
    offset: float = 0
    #: A number per unknown, or a matrix with a column for each of the kernel's components.
    row_factors: ArrayLike | None = None
    column_factors: ArrayLike | None = None

    def _shape(self, trace: int) -> tuple[int, int]:
        """That of its values, under the rows' `trace`."""
        if callable(self.function):
            return self.components, self.column_components or self.components
        size = 3 if self.function in ("kelvin", "stokes") else 1
        return {lib.TI_H2_STRESS: 6, lib.TI_H2_PRESSURE: 1}.get(trace, size), size

    def _term(self, trace: int, kept: list[Any]) -> Any:
        """Its struct, without factors. What the callbacks need joins `kept`."""
        c, function, entries, shape = new("term"), self.function, self.entries, self._shape(trace)
        c.kernel = lib.TI_H2_CUSTOM
        if not callable(function):
            c.kernel = constant("the kernel", function, " ".join(get_args(Name)))
        c.is_complex = (
            self.is_complex if callable(function) else function in ("helmholtz", "maxwell")
        )
        dtype = complex if c.is_complex else float

        def evaluate(context: object, n: int, x: Any, y: Any, out: Any) -> int:
            assert callable(function)
            # It may divide by zero where x = y.
            with np.errstate(divide="ignore", invalid="ignore"):
                values = function(_view(x, float, n, 3).copy(), _view(y, float, n, 3).copy())
            return _fill("the kernel", _view(out, dtype, n, *shape), values)

        def block(context: object, m: int, rows: Any, n: int, columns: Any, out: Any) -> int:
            assert entries is not None
            values = entries(_view(rows, np.int64, m).copy(), _view(columns, np.int64, n).copy())
            return _fill("entries", _view(out, dtype, n, m, *shape).swapaxes(0, 1), values)

        c.thread_safe = self.thread_safe
        callbacks: list[tuple[str, str, Any, Callable[..., int]]] = [
            ("kernel_function", "ti_h2_kernel_fn", function, evaluate),
            ("block", "ti_h2_block_fn", entries, block),
        ]
        for field, signature, given, wrapper in callbacks:
            if callable(given):
                address = _address(given)
                kept += [
                    given,
                    ffi.cast(signature, address) if address else callback(signature, wrapper),
                ]
                setattr(c, field, kept[-1])
                c.thread_safe &= bool(address)
        c.wavenumber, c.coefficient = parts(self.wavenumber), parts(self.coefficient)
        c.modulus, c.poisson_ratio, c.symmetric = self.modulus, self.poisson_ratio, self.symmetric
        c.components, c.column_components = self.components, self.column_components
        c.normal, c.offset = array("normal", self.normal, float, 3).tolist(), self.offset
        c.context = ffi.cast("void *", self.context)
        kept.append(c)
        return c[0]

    def _set_factors(self, c: Any, trace: int, unknowns: list[int], kept: list[Any]) -> list[int]:
        """Sets those of its struct, and returns the components of the unknowns."""
        components = list(self._shape(trace))
        for side, name in enumerate(["row_factors", "column_factors"]):
            if (given := getattr(self, name)) is not None:
                own, shape = (
                    getattr(c, name),
                    [None, components[side]] if np.ndim(given) > 1 else [],
                )
                own.is_complex = np.iscomplexobj(given)
                kept += [
                    array(name, given, complex if own.is_complex else float, unknowns[side], *shape)
                ]
                own.values = pointer(kept[-1])
                if shape:
                    own.components = components[side] = kept[-1].shape[1]
        return components
