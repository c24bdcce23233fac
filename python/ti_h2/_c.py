"""The C interface: its header as cffi reads it, its statuses as exceptions, and calls back to Python.

cffi lets go of the interpreter's lock for each call, and takes it again for a callback.
"""

import re
import threading
from collections.abc import Callable
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]
Progress = Callable[[str, float], object]

_FOLDER = Path(str(distribution("ti-h2").locate_file("ti_h2.libs")))
_HEADER = re.sub(
    r"#ifdef __cplusplus.*?#endif[^\n]*|#(?!define \w+ )[^\n]*",
    "",
    (_FOLDER / "ti_h2.h").read_text(encoding="utf-8"),
    flags=re.DOTALL,
)
ffi: Any = cffi.FFI()
ffi.cdef(_HEADER)
lib: Any = ffi.dlopen(str(next(path for path in _FOLDER.iterdir() if path.suffix != ".h")))


class Error(Exception):
    """A call has failed. `status` is the C status's name, such as "tolerance" or "format"."""

    status = ""
    #: With the status "short_arena", the size that would do.
    bytes_needed = 0


class NotConverged(Error):
    """A solve has stopped short of its tolerance, at the iterates `x`."""

    x: Array


class _BadValue(Error, ValueError):
    pass


class _NoMemory(Error, MemoryError):
    pass


class _BadFile(Error, OSError):
    pass


_VALUES = ("invalid_argument", "not_finite", "index_out_of_range", "null_pointer", "format")
_KINDS: dict[str, type[Error]] = {
    "not_converged": NotConverged,
    "out_of_memory": _NoMemory,
    "file": _BadFile,
    **dict.fromkeys(_VALUES, _BadValue),
}

# What a callback has raised, on the thread that called the library.
_raised = threading.local()


def call(function: Any, *arguments: Any) -> None:
    """Calls a C function, and raises what it or one of its callbacks reports."""
    report, _raised.exception = ffi.new("ti_h2_error *"), None
    status = function(*arguments, report)
    exception, _raised.exception = _raised.exception, None
    if exception is not None and (status or not isinstance(exception, Exception)):
        raise exception
    if status:
        name = ffi.string(ffi.cast("ti_h2_status", status)).removeprefix("TI_H2_").lower()
        error = _KINDS.get(name, Error)(ffi.string(report.message).decode(errors="replace"))
        error.status, error.bytes_needed = name, report.bytes_needed
        raise error


def _keep(kind: object, exception: BaseException, traceback: Any) -> None:
    if not isinstance(getattr(_raised, "exception", None), KeyboardInterrupt):
        _raised.exception = exception.with_traceback(traceback)


def callback(signature: str, function: Callable[..., int]) -> Any:
    """A C function that fails if `function` raises, so that `call` raises the same."""
    return ffi.callback(signature, function, error=1, onerror=_keep)


def progress_callback(progress: Progress | None) -> Any:
    """Python runs its signal handlers in it, so Ctrl-C cancels even without a `progress`."""

    def hear(context: object, stage: Any, fraction: float) -> int:
        if progress is not None:
            progress(ffi.string(stage).decode(), fraction)
        return isinstance(_raised.exception, KeyboardInterrupt)

    return callback("ti_h2_progress_fn", hear)


def new(name: str) -> Any:
    """An input struct with its defaults."""
    struct = ffi.new(f"ti_h2_{name} *")
    getattr(lib, f"ti_h2_{name}_init")(struct, ffi.sizeof(struct[0]))
    return struct


def constant(name: str, value: str, choices: str) -> int:
    """The constant of that `value`, which the argument `name` must take from its `choices`."""
    if value not in choices.split():
        raise ValueError(f"{name} is {value!r}, not one of: {choices}")
    return int(getattr(lib, f"TI_H2_{value.upper()}"))


def fields(function: Any, handle: Any, name: str) -> dict[str, Any]:
    """The statistics that a `function` gives in the struct of that `name`."""
    struct = ffi.new(f"ti_h2_{name} *")
    call(function, handle, struct, ffi.sizeof(struct[0]))
    values = {field: getattr(struct, field) for field, _ in ffi.typeof(struct[0]).fields}
    return {k: complex(*v) if isinstance(v, ffi.CData) else v for k, v in values.items()}


def array(name: str, values: ArrayLike, dtype: DTypeLike, *shape: int | None) -> Array:
    """`values` as C takes them, of a `shape` in which None is any length. Nothing is lost on the way."""
    given = np.asarray(values)
    if given.size and not np.can_cast(given.dtype, dtype, "same_kind"):
        raise TypeError(f"{name} holds {given.dtype}, not {np.dtype(dtype)}")
    if given.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, given.shape)):
        wanted = ", ".join("n" if n is None else str(n) for n in shape)
        raise ValueError(f"{name} has the shape {given.shape}, not ({wanted})")
    return np.require(given, dtype, ["C", "A"])


def pointer(values: Array | None, kind: str = "double") -> Any:
    """To an array that the caller keeps alive."""
    return ffi.NULL if values is None else ffi.cast(f"{kind} *", values.ctypes.data)


def parts(number: complex) -> list[float]:
    return [complex(number).real, complex(number).imag]
