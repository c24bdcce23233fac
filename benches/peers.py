"""ti-h2 beside its peers on PyPI, on two threads. docs/performance.md has the method.

Usage: python benches/peers.py {dirichlet N | points N | helmholtz N | lame N | maxwell N
                               | floating N | roofline | python N}
Needs: pip install ngsolve ferreus-bbfmm capytaine .
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.update(RAYON_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")

import numpy as np

ROOT = Path(__file__).parent.parent
BENCH = ("bench", "--features", "cli", "--bench", "suite", "--")
COMMAND = ("run", "--release", "--features", "cli", "--")
# The fastest that a search found at 32,768 triangles; docs/performance.md describes it.
TUNED: dict[str, dict[str, float]] = {
    "helmholtz": {
        "fmm_minorder": 8,
        "fmm_maxdirect": 100,
        "fmm_order_factor": 1.0,
        "fmm_separation": 1.5,
    },
    "maxwell": {
        "fmm_minorder": 4,
        "fmm_maxdirect": 100,
        "fmm_order_factor": 1.0,
        "fmm_separation": 1.5,
    },
    "lame": {"fmm_minorder": 6, "fmm_maxdirect": 40},
}


def cargo(*arguments: str) -> str:
    command = ["cargo", "--quiet", *arguments]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def best(work: Callable[[], Any], repeats: int = 2) -> float:
    return min(timed(work)[1] for _ in range(repeats))


def relative(got: Any, exact: Any) -> float:
    return float(np.linalg.norm(got - exact) / np.linalg.norm(exact))


def report(ours: dict[str, float], peer: dict[str, float]) -> None:
    print(f"{'':20}{'ti-h2':>12}{'peer':>12}{'ratio':>9}")
    for name, value in ours.items():
        other = f"{peer[name]:12.4g}{peer[name] / value:9.2f}" if name in peer else ""
        print(f"{name:20}{value:12.4g}{other}")


def our_product(
    name: str, tolerance: float, vertices: Any, faces: Any, x: Any, edges: Any = ()
) -> tuple[Any, Any]:
    with tempfile.TemporaryDirectory() as folder:
        x.tofile(Path(folder, "x"))
        for file, array in (("vertices", vertices), ("faces", faces), ("edges", edges)):
            np.array(array, float).tofile(Path(folder, file))
        costs = json.loads(cargo(*BENCH, "product", name, str(tolerance), folder))
        return np.fromfile(Path(folder, "y"), x.dtype), costs


def sphere(n: int) -> tuple[Any, Any]:
    """The paper's sphere: an octahedron, refined to n triangles and blown up."""
    m = round((n / 8) ** 0.5)
    up = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(m) for j in range(m - i)]
    down = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(m) for j in range(m - i - 1)]
    plane = np.array(up + down)
    octant = np.concatenate([plane, m - plane.sum(axis=2, keepdims=True)], axis=2)
    signs = [(x, y, z) for x in (1, -1) for y in (1, -1) for z in (1, -1)]
    corners = np.concatenate([(octant * sign)[:, :: np.prod(sign)] for sign in signs])
    lattice, faces = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    return lattice / np.linalg.norm(lattice, axis=1, keepdims=True), faces.reshape(-1, 3)


def ngsolve_mesh(vertices: Any, faces: Any) -> Any:
    import netgen.meshing
    import ngsolve

    ngsolve.SetNumThreads(2)
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(vertices)
    surface = mesh.Add(netgen.meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    mesh.AddElements(dim=2, index=surface, data=faces.astype(np.int32), base=0)
    return ngsolve.Mesh(mesh)


def dirichlet(n: int) -> None:
    import ngsolve as ng
    from ngsolve.bem import LaplaceDL, LaplaceSL

    mesh, ds = ngsolve_mesh(*sphere(n)), ng.ds(bonus_intorder=0)
    order, direct = (10, 400) if n <= 32768 else (12, 500)
    tuned = {"fmm_minorder": order, "fmm_maxdirect": direct}
    constants, hats = ng.SurfaceL2(mesh, order=0, dual_mapping=False), ng.H1(mesh, order=1)
    (u, v), w = constants.TnT(), hats.TrialFunction()
    offset = ng.CF((ng.x - 1.2, ng.y - 1.2, ng.z - 1.2))
    data, solution = ng.GridFunction(hats), ng.GridFunction(constants)
    with ng.TaskManager():
        data.Set(1 / ng.Norm(offset), definedon=mesh.Boundaries(".*"))
        start = time.perf_counter()
        k = LaplaceDL(w * ds, **tuned) * v * ds
        mass = ng.BilinearForm(w.Trace() * v.Trace() * ng.ds).Assemble()
        b = ((k.mat + 0.5 * mass.mat) * data.vec).Evaluate()
        g = LaplaceSL(u * ds, **tuned) * v * ds
        cg = ng.solvers.CGSolver(g.mat, ng.IdentityMatrix(n), tol=1e-6, maxiter=500)
        solution.vec.data = cg * b
        total = time.perf_counter() - start
        product = best(lambda: g.mat.Mult(solution.vec, b))
        exact = -offset * ng.specialcf.normal(3) / ng.Norm(offset) ** 3
        error = ng.Integrate((exact - solution) ** 2, mesh, ng.BND, order=5) ** 0.5
    for mode in [[], ["--paper"]] if n <= 32768 else [[]]:
        run = json.loads(cargo(*COMMAND, "dirichlet", f"sphere:{n}", "--json", *mode))
        seconds = run["seconds"]
        print("dirichlet", *mode)
        report(
            {"total": seconds["total"], "product": seconds["matvec"], "error": run["l2_error"]},
            {"total": total, "product": product, "error": error},
        )


def single_layer(name: str, n: int) -> None:
    """Errors are against our product at 1e-5; our tolerance is the error that the peer reaches."""
    import ngsolve as ng
    from ngsolve.bem import HelmholtzSL, LameSL

    vertices, faces = sphere(n)
    mesh, ds = ngsolve_mesh(vertices, faces), ng.ds(bonus_intorder=0)
    tuned, lame = TUNED[name], name == "lame"
    space = ng.SurfaceL2(mesh, order=0, dual_mapping=False, complex=not lame)
    u, v = (space**3 if lame else space).TnT()
    random = np.random.default_rng(1).uniform(-1, 1, (n, 3))
    x = random if lame else random[:, :1] + 1j * random[:, 1:2]

    def assemble() -> Any:
        if lame:
            return (LameSL(u * ds, E=2.6, nu=0.3, **tuned) * v * ds).mat
        return (HelmholtzSL(u * ds, 8.0, **tuned) * v * ds).mat

    with ng.TaskManager():
        matrix, build = timed(assemble)
        source = matrix.CreateRowVector()
        source.FV().NumPy()[:] = x.T.ravel()
        image, product = timed(lambda: (matrix * source).Evaluate())
        product = min(product, best(lambda: (matrix * source).Evaluate()))
    peer = {"build": build, "product": product}
    exact, _ = our_product(name, 1e-5, vertices, faces, x)
    peer["error"] = relative(image.FV().NumPy().reshape(-1, n).T.ravel(), exact)
    y, ours = our_product(name, min(peer["error"], 1e-2), vertices, faces, x)
    ours["error"] = relative(y, exact)
    for costs in (ours, peer):
        costs["build, 50 products"] = costs["build"] + 50 * costs["product"]
    report(ours, peer)


def maxwell(n: int) -> None:
    """The electric field operator at k = 8, in NGSolve's numbering; otherwise as `single_layer`."""
    import ngsolve as ng
    from ngsolve.bem import HelmholtzSL

    vertices, faces = sphere(n)
    mesh, ds = ngsolve_mesh(vertices, faces), ng.ds(bonus_intorder=0)
    u, v = (f.Trace() for f in ng.HDivSurface(mesh, order=0, complex=True).TnT())
    left = {(face[c - 1], face[c]): f for f, face in enumerate(faces.tolist()) for c in range(3)}
    ends = [sorted(vertex.nr for vertex in edge.vertices) for edge in mesh.edges]
    edges = np.array([[a, b, left[a, b], left[b, a]] for a, b in ends])
    lengths = np.linalg.norm(vertices[edges[:, 0]] - vertices[edges[:, 1]], axis=1)
    x = np.random.default_rng(1).uniform(-1, 1, 2 * len(edges)).view(complex)

    def assemble() -> Any:
        currents = HelmholtzSL(u * ds, 8.0, **TUNED["maxwell"]) * v * ds
        charges = HelmholtzSL(ng.div(u) * ds, 8.0, **TUNED["maxwell"]) * ng.div(v) * ds
        return 8j * currents.mat - 1j / 8 * charges.mat

    with ng.TaskManager():
        matrix, build = timed(assemble)
        source = matrix.CreateRowVector()
        source.FV().NumPy()[:] = x * lengths
        image, product = timed(lambda: (matrix * source).Evaluate())
        product = min(product, best(lambda: (matrix * source).Evaluate()))
    peer = {"build": build, "product": product}
    exact, _ = our_product("maxwell", 1e-5, vertices, faces, x, edges)
    peer["error"] = relative(image.FV().NumPy() * lengths, exact)
    # A random current's product is mostly near field, so our error lies far below the tolerance.
    for share in (10, 3, 1):
        tolerance = min(share * peer["error"], 0.1)
        y, ours = our_product("maxwell", tolerance, vertices, faces, x, edges)
        ours["error"] = relative(y, exact)
        if ours["error"] <= peer["error"]:
            break
    for costs in (ours, peer):
        costs["build, 50 products"] = costs["build"] + 50 * costs["product"]
    report(ours, peer)


def floating(n: int) -> None:
    """examples/floating.c and Capytaine's direct method on the same n panels, at ka = 1."""
    import capytaine as cpt

    subprocess.run(["make", "--silent", "lib"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder, "floating"))
        sources = ["examples/floating.c", "target/lib/libti_h2.a", "-lpthread", "-ldl", "-lm"]
        flags = ["-O3", "-march=native", "-Iinclude", "-o", program]
        subprocess.run(["cc", *flags, *sources], cwd=ROOT, check=True)
        words = [program, "1", str(round((n / 4) ** 0.5))]
        printed, total = timed(lambda: subprocess.check_output(words, text=True).split())
    names = [f"{motion} {part}" for motion in ("heave", "surge") for part in ("mass", "damping")]
    ours = {"total": total} | {name: float(printed[i]) for name, i in zip(names, (2, 4, 7, 9))}
    vertices, faces = sphere(2 * n)
    centroids = vertices[faces].mean(axis=1)
    half = faces[(centroids[:, 2] < 0) & (centroids[:, 1] > 0)]
    # Its matrices would not fit the memory without a plane of symmetry, which we do not use.
    mesh = cpt.ReflectionSymmetricMesh(cpt.Mesh(vertices, half.tolist()), plane="xOz")
    body = cpt.FloatingBody(mesh, dofs=cpt.rigid_body_dofs(rotation_center=(0, 0, 0)))
    waves = cpt.Delhommeau(floating_point_precision="float32")
    engine = cpt.DefaultMatrixEngine(green_function=waves, linear_solver="gmres")
    solver, displaced = cpt.BEMSolver(engine=engine, method="direct"), 2 * np.pi / 3
    peer = {"total": 0.0}
    for motion in ("Heave", "Surge"):
        problem = cpt.RadiationProblem(body=body, radiating_dof=motion, wavenumber=1.0, rho=1.0)
        result, seconds = timed(partial(solver.solve, problem, keep_details=False))
        peer["total"] += seconds
        peer[f"{motion.lower()} mass"] = result.added_mass[motion] / displaced
        damping = result.radiation_damping[motion] / problem.omega
        peer[f"{motion.lower()} damping"] = damping / displaced
    report(ours, peer)


def points(n: int) -> None:
    from ferreus_bbfmm import FmmKernelType, FmmTree, KernelParams

    random = np.random.default_rng(1)
    cloud, x = random.normal(size=(n, 3)), random.uniform(-0.5, 0.5, (n, 1))
    cloud /= np.linalg.norm(cloud, axis=1, keepdims=True)
    tree, build = timed(lambda: FmmTree(cloud, 7, KernelParams(FmmKernelType.Laplacian), True))
    theirs, product = timed(lambda: (tree.set_weights(x), tree.evaluate(x, cloud))[1])
    y, ours = our_product("points", 3e-6, cloud, [], x)
    exact = np.zeros(100)
    for i in range(len(exact)):
        distances = np.linalg.norm(cloud - cloud[i], axis=1)
        distances[i] = np.inf
        exact[i] = (x[:, 0] / distances).sum()
    ours["error"] = relative(4 * np.pi * y[: len(exact)], exact)
    error = relative(np.ravel(theirs)[: len(exact)], exact)
    report(ours, {"build": build, "product": product, "error": error})


def python(n: int) -> None:
    """The package's product, against the C call on the same matrix and arrays."""
    import ti_h2
    from ti_h2._c import ffi, lib, pointer

    matrix = ti_h2.Matrix("laplace", ti_h2.Space("p0", *sphere(n)), tolerance=1e-4)
    x, y = np.random.default_rng(1).random((2, n))
    bare = partial(lib.ti_h2_matvec, matrix._handle, ffi.NULL, pointer(x), pointer(y), ffi.NULL)
    ratios = [timed(lambda: matrix @ x)[1] / timed(bare)[1] for _ in range(301)]
    print(f"{best(bare, 20) * 1e3:.2f} ms; the median ratio is {np.median(ratios):.3f}")


def roofline() -> None:
    square = np.ones((2000, 2000))
    rate = 2 * len(square) ** 3 / best(lambda: square @ square, 4)
    stored, recomputed = map(json.loads, cargo(*BENCH, "roofline").splitlines()[1:])
    bound = stored["bytes"] / stored["bandwidth"] + stored["flops"] / rate
    print(stored, recomputed, sep="\n")
    print(f"dgemm {rate / 1e9:.0f} GFLOP/s; {bound / stored['seconds']:.0%} of the roofline")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["dirichlet", size]:
            dirichlet(int(size))
        case ["points", size]:
            points(int(size))
        case ["helmholtz" | "lame" as problem, size]:
            single_layer(problem, int(size))
        case ["maxwell", size]:
            maxwell(int(size))
        case ["floating", size]:
            floating(int(size))
        case ["python", size]:
            python(int(size))
        case ["roofline"]:
            roofline()
        case _:
            sys.exit(__doc__)
