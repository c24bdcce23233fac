import ctypes
import os
import re
import runpy
import signal
import subprocess
import threading
import time
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import scipy.spatial
from ti_h2 import Error, Factorisation, Kernel, Matrix, NotConverged, Space

ROOT = Path(__file__).parents[2]
RANDOM = np.random.default_rng(1)
POINTS, X = RANDOM.random((700, 3)), RANDOM.standard_normal(700)
CLOUD = Space("points", POINTS)
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
LAPLACE = 1 / (4 * np.pi * (DISTANCES + np.diag(np.full(700, np.inf))))
DEEP = {"tolerance": 1e-5, "leaf_size": 16}


def close(got, exact, bound=1e-5):
    return got.shape == exact.shape and np.linalg.norm(got - exact) <= bound * np.linalg.norm(exact)


def sphere(n):
    k = np.arange(n) + 0.5
    z, turn = 1 - 2 * k / n, np.pi * (1 + 5**0.5) * k
    points = np.stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z], 1)
    faces = scipy.spatial.ConvexHull(points).simplices
    return points, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])


def compiled(source, folder):
    (folder / "g.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "g.c", "-lm", "-o", "g.so"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "g.so")).g


def gauss(x, y):
    return np.exp(-np.sum((x - y) ** 2, axis=1))


def test_the_five_lines_of_the_manual_give_a_spheres_capacitance(tmp_path, monkeypatch, capsys):
    points, faces = sphere(1000)
    meshio.Mesh(points, [("triangle", faces)]).write(tmp_path / "part.stl", binary=True)
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[0]
    assert len([line for line in lines.splitlines() if line]) == 5
    Path("five.py").write_text(lines)
    runpy.run_path("five.py")
    assert float(capsys.readouterr().out) == pytest.approx(4 * np.pi, rel=3e-3)


def test_products_take_any_layout_and_type():
    matrix, many = Matrix("laplace", CLOUD, **DEEP), RANDOM.standard_normal((700, 18))
    assert isinstance(matrix, scipy.sparse.linalg.LinearOperator) and matrix.stats["far_blocks"]
    whole = (9 * X).astype(np.int8)
    for x in [
        X,
        X[::-1],
        X[:, None],
        whole,
        X.astype(">f8"),
        X > 0,
        X + 2j * X[::-1],
        many[:, ::2],
    ]:
        assert close(matrix @ x, LAPLACE @ x)
    assert close(matrix @ np.asfortranarray(many * 1j), LAPLACE @ many * 1j)
    assert (matrix @ many[:, :0]).shape == (700, 0)


def test_single_precision_is_asked_for():
    matrix = Matrix("laplace", CLOUD, tolerance=1e-3)
    exact, matrix.single = matrix @ X, True
    assert 1e-9 < np.linalg.norm(matrix @ X - exact) / np.linalg.norm(exact) < 1e-6


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, ">i4", np.uint64])
def test_meshes_take_any_layout_and_integer_type(dtype):
    points, faces = sphere(100)
    exact = Matrix("laplace", Space("p1", points, faces)) @ X[:100]
    space = Space(
        "p1", np.asfortranarray(points), np.repeat(faces.astype(dtype), 2, axis=1)[:, ::2]
    )
    assert np.array_equal(Matrix("laplace", space) @ X[:100], exact)


def test_a_complex_rectangular_matrix_has_its_adjoint_and_transpose():
    matrix = Matrix(Kernel("helmholtz", wavenumber=3), Space("points", POINTS[:300]), CLOUD, **DEEP)
    dense, x = (LAPLACE * np.exp(3j * DISTANCES))[:300], X[:300] + 1j * X[300:600]
    assert close(matrix @ X, dense @ X) and close(matrix.H @ x, dense.conj().T @ x)
    assert close(matrix.T @ x, dense.T @ x) and matrix.estimate_error(X) < 1e-5


def test_a_double_layer_with_its_jump_is_zero_on_constants():
    points, faces = sphere(200)
    rows, columns = Space("p0", points, faces), Space("p1", points, faces, trace="normal")
    assert close(Matrix("laplace", rows, columns) @ np.ones(200), -0.5 * rows.areas)
    assert abs(Matrix("laplace", rows, columns, jump=0.5) @ np.ones(200)).max() < 1e-6
    assert Matrix(Kernel("maxwell", wavenumber=1), Space("edges", points, faces)).shape == (
        594,
        594,
    )


def test_sums_factors_mirrors_and_what_is_added():
    image = 1 / (4 * np.pi * np.linalg.norm(POINTS[:, None] - POINTS * [1, 1, -1], axis=2))
    sparse = scipy.sparse.random(700, 700, 0.01, random_state=1, format="csr")
    terms = [Kernel(), Kernel(normal=[0, 0, 1], coefficient=2, row_factors=1j * X)]
    matrix = Matrix(terms, CLOUD, diagonal=3, sparse=sparse, **DEEP)
    dense = LAPLACE + 2j * X[:, None] * image + 3 * np.eye(700) + sparse.toarray()
    assert close(matrix @ X, dense @ X) and close(matrix.diagonal(), dense.diagonal())
    mirrored = Matrix("laplace", CLOUD, mirrors=[([0, 0, 1], 0, -1)], **DEEP)
    assert close(mirrored @ X, (LAPLACE - image) @ X)


def test_numpy_kernels_and_entries():
    assert close(Matrix(gauss, CLOUD, **DEEP) @ X, np.exp(-(DISTANCES**2)) @ X)
    pair = Kernel(
        lambda x, y: gauss(x, y)[:, None, None] * [[1], [2j]],
        components=2,
        column_components=1,
        is_complex=True,
    )
    exact = np.outer(np.exp(-(DISTANCES**2)) @ X, [1, 2j]).ravel()
    assert close(Matrix(pair, CLOUD, **DEEP) @ X, exact)
    dense = LAPLACE + np.diag(X) + np.triu(DISTANCES < 0.03)
    hosted = Kernel(entries=lambda rows, columns: dense[np.ix_(rows, columns)])
    assert close(Matrix(hosted, CLOUD, **DEEP) @ X, dense @ X)


def test_compiled_callbacks(tmp_path):
    source = """#include <math.h>
        int g(double *width, unsigned long n, double (*x)[3], double (*y)[3], double *out) {
            while (n--) out[n] = exp(-pow(hypot(hypot(x[n][0] - y[n][0], x[n][1] - y[n][1]),
                                                x[n][2] - y[n][2]) / *width, 2));
            return 0;
        }"""
    width = ctypes.c_double(0.5)
    kernel = Kernel(compiled(source, tmp_path), context=ctypes.addressof(width), thread_safe=True)
    assert close(Matrix(kernel, CLOUD, **DEEP) @ X, np.exp(-4 * DISTANCES**2) @ X)


def test_solves_and_factorisations():
    matrix, dense = (
        Matrix(gauss, CLOUD, diagonal=0.5, tolerance=1e-9),
        np.exp(-(DISTANCES**2)) + np.eye(700) / 2,
    )
    many, inverse = RANDOM.standard_normal((700, 3)), matrix.factorise(1e-8)
    for b in [X, many, X * (1 + 2j)]:
        assert close(matrix.solve(b, tolerance=1e-9), np.linalg.solve(dense, b))
    assert close(dense @ matrix.solve(X, precondition=inverse, guess=X, max_iterations=3), X)
    assert close(dense @ scipy.sparse.linalg.cg(matrix, X, M=inverse, maxiter=3)[0], X, 1e-4)
    assert inverse.stats["log_determinant"] == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-6)
    with pytest.raises(NotConverged) as stopped:
        matrix.solve(X, max_iterations=2, precondition=False)
    assert 0 < np.linalg.norm(stopped.value.x) < np.inf


def test_saving_and_loading(tmp_path):
    matrix, path = Matrix(gauss, CLOUD, diagonal=1, near_field="recomputed", **DEEP), tmp_path / "é"
    matrix.save(path)
    assert path.read_bytes() == matrix.to_bytes()
    for source in [path, str(path), matrix.to_bytes()]:
        assert np.array_equal(Matrix.load(source, gauss) @ X, matrix @ X)
    with pytest.raises(ValueError, match="callback for the kernel"):
        Matrix.load(path)
    with pytest.raises(ValueError, match="cut short"):
        Matrix.load(path.read_bytes()[:999], gauss)
    with pytest.raises(OSError):
        Matrix.load(tmp_path / "none")
    inverse = matrix.factorise()
    inverse.save(path)
    assert np.array_equal(Factorisation.load(path) @ X, inverse @ X)


@pytest.mark.parametrize(
    ("kind", "words", "work"),
    [
        (Error, "cannot be reached", lambda: Matrix("laplace", CLOUD, tolerance=1e-15)),
        (ValueError, "NaN", lambda: Matrix("laplace", Space("points", POINTS * np.nan))),
        (
            ValueError,
            "outside 0 to 699",
            lambda: Matrix("laplace", Space("p0", POINTS, [[0, 1, 700]])),
        ),
        (TypeError, "faces holds float64", lambda: Space("p0", POINTS, [[0.0, 1.0, 2.0]])),
        (ValueError, "scale has the shape", lambda: Space("points", POINTS, scale=X[1:])),
        (ValueError, "2 or 3 coordinates", lambda: Space("points", POINTS.T)),
        (ValueError, "not one of", lambda: Matrix("coulomb", CLOUD)),
        (TypeError, "diagonal holds complex", lambda: Matrix("laplace", CLOUD, diagonal=1j)),
        (ValueError, "b has the shape", lambda: Matrix("laplace", CLOUD).solve(X[1:])),
        (ZeroDivisionError, "zero", lambda: Matrix(lambda x, y: 1 // 0, CLOUD)),
        (ValueError, "the kernel returns", lambda: Matrix(lambda x, y: 1.0, CLOUD)),
        (
            ValueError,
            "tetra",
            lambda: Space("p0", meshio.Mesh(POINTS, [("tetra", [[0, 1, 2, 3]])])),
        ),
    ],
)
def test_bad_input_raises(kind, words, work):
    with pytest.raises(kind, match=words):
        work()


def test_ctrl_c_cancels_a_build_while_other_threads_run():
    space, begun, stages = Space("p0", *sphere(20000)), threading.Event(), []

    def interrupt():
        begun.wait()
        time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    def progress(stage, fraction):
        stages.append((stage, fraction))
        begun.set()

    # A shell's background jobs start with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        Matrix("laplace", space, progress=progress)
    assert stages and ("near field", 1.0) not in stages


def test_a_call_lets_go_of_the_interpreter(tmp_path):
    """The compiled kernel waits for a flag that only another Python thread sets."""
    flags = (ctypes.c_int * 2)()
    source = """#include <unistd.h>
        int g(volatile int *flags, unsigned long n, void *x, void *y, double *out) {
            flags[0] = 1;
            for (int k = 0; k < 9999 && !flags[1]; k++) usleep(1000);
            while (n--) out[n] = 1;
            return !flags[1];
        }"""

    def answer():
        while not flags[0]:
            time.sleep(0.001)
        flags[1] = 1

    threading.Thread(target=answer, daemon=True).start()
    kernel = Kernel(compiled(source, tmp_path), context=ctypes.addressof(flags))
    assert close(Matrix(kernel, CLOUD) @ X, np.full(700, X.sum()))
