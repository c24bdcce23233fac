"""The Spack recipe. `make dist` fills it in, beside the source archive that it names."""

from pathlib import Path

from spack.package import depends_on, license, variant, version
from spack_repo.builtin.build_systems.makefile import MakefilePackage


class TiH2(MakefilePackage):
    """H2-matrices with translation-invariant far fields for boundary element codes."""

    url = (Path(__file__).resolve().parents[4] / "ti-h2-@VERSION@.tar.gz").as_uri()

    license("MIT OR Apache-2.0")

    version("@VERSION@", sha256="@SHA256@")

    variant("mpi", default=False, description="Compile the MPI layer")

    depends_on("c", type="build")
    depends_on("rust@1.89:", type="build")
    depends_on("mpi", when="+mpi")

    build_targets = ("lib",)

    @property
    def install_targets(self) -> list[str]:
        mpi = f"MPICC={self.spec['mpi'].mpicc}" if self.spec.satisfies("+mpi") else "HAS_MPI="
        return ["install", f"PREFIX={self.prefix}", mpi]
