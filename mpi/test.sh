#!/bin/sh
# The MPI tests, on this machine only. The argument is cargo's target folder.
set -eu
if ! command -v mpirun >/dev/null || ! command -v mpifort >/dev/null || ! pkg-config --exists PETSc; then
    echo "These tests need MPI, Fortran and PETSc: apt-get install libopenmpi-dev petsc-dev gfortran pkg-config" >&2
    exit 1
fi
out=$1/mpi
libs="$1/lib/libti_h2.a -lpthread -ldl -lm"
flags="-O2 -Wall -Wextra -Werror -Iinclude -Ic_tests"
mkdir -p "$out"
# shellcheck disable=SC2046,SC2086
{
    mpicc -std=c99 -pedantic $flags -c mpi/ti_h2_mpi.c -o "$out/layer.o"
    # With tiny pieces, ordinary messages take the path of those beyond MPI's count limit.
    mpicc $flags -DTI_H2_MPI_PIECE=1000 mpi/tests/product.c mpi/ti_h2_mpi.c $libs -o "$out/product"
    mpicc $flags mpi/tests/errors.c "$out/layer.o" $libs -o "$out/errors"
    mpicc $flags -DTI_H2_MPI_PIECE=1000 mpi/tests/solve.c mpi/ti_h2_mpi.c $libs -o "$out/solve"
    mpicc $flags benches/mpi.c "$out/layer.o" $libs -o "$out/bench"
    mpicc $flags $(pkg-config --cflags PETSc | sed 's/-I/-isystem /g') examples/petsc.c "$out/layer.o" $libs \
        $(pkg-config --libs PETSc) -o "$out/petsc"
    mpifort -std=f2008 $flags -J "$out" include/ti_h2.f90 include/ti_h2_mpi.f90 mpi/tests/module.f90 \
        "$out/layer.o" $libs -o "$out/module"
}

# Shared memory between ranks, and loopback for the launcher. Other MPIs ignore these.
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_btl_vader_single_copy_mechanism=none
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_plm=isolated OMPI_MCA_rmaps_base_oversubscribe=1
export OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OPENBLAS_NUM_THREADS=1
launch() { timeout -k 10 300 mpirun -n "$@" </dev/null; }

reference=$(cargo run --quiet --features cli,capi -- dirichlet sphere:8192 --tol 1e-5 | sed -n 's/^l2 error *//p')
passed=0
for ranks in 1 2 3 4 7; do
    for program in product solve errors module; do
        launch $ranks "$out/$program"
        echo "ok $program, $ranks ranks"
    done
    error=$(launch $ranks "$out/petsc" -tolerance 1e-4 | sed -n 's/^l2 error //p')
    awk -v got="$error" -v want="$reference" 'BEGIN { exit !(got > 0.99 * want && got < 1.01 * want) }'
    echo "ok petsc, $ranks ranks: L2 error $error, and $reference in one process"
    passed=$((passed + 5))
done
iterations=$(launch 1 "$out/petsc" -tolerance 1e-4 | sed -n 's/^iterations //p')
[ "$iterations" -le 6 ]
echo "ok petsc's shell preconditioner: $iterations iterations"
passed=$((passed + 1))
echo "mpi: $passed passed, 0 failed"
