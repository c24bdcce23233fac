// The paper's Dirichlet problem on the unit sphere, with ti-h2's matrices as PETSc shell matrices.
// On one rank, its factorisation is a shell preconditioner.
//
//     mpirun -n 4 petsc [-m 32] [-tolerance 1e-6] [KSP options]       8 m^2 triangles
#include <petscksp.h>

#include "sphere.h"
#include "ti_h2_mpi.h"

static PetscErrorCode multiply(Mat shell, int op, Vec x, Vec y) {
    ti_h2_mpi_matrix *matrix;
    ti_h2_product product;
    ti_h2_error error;
    const PetscScalar *from;
    PetscScalar *to;
    ti_h2_product_init(&product, sizeof product);
    product.op = op;
    PetscCall(MatShellGetContext(shell, &matrix));
    PetscCall(VecGetArrayRead(x, &from));
    PetscCall(VecGetArrayWrite(y, &to));
    ti_h2_status status = ti_h2_mpi_matvec(matrix, &product, from, to, &error);
    PetscCall(VecRestoreArrayWrite(y, &to));
    PetscCall(VecRestoreArrayRead(x, &from));
    PetscCheck(!status, PetscObjectComm((PetscObject)shell), PETSC_ERR_LIB, "%s", error.message);
    return 0;
}

static PetscErrorCode plain(Mat shell, Vec x, Vec y) { return multiply(shell, TI_H2_PLAIN, x, y); }
static PetscErrorCode transposed(Mat shell, Vec x, Vec y) {
    return multiply(shell, TI_H2_TRANSPOSED, x, y);
}

static PetscErrorCode destroy(Mat shell) {
    ti_h2_mpi_matrix *matrix;
    PetscCall(MatShellGetContext(shell, &matrix));
    ti_h2_mpi_free(matrix);
    return 0;
}

// The matrix of `problem`, distributed like the vectors y and x of y = A x.
static PetscErrorCode create_shell(const ti_h2_problem *problem, const ti_h2_options *options,
                                   Vec y, Vec x, Mat *shell) {
    MPI_Comm comm = PetscObjectComm((PetscObject)y);
    ti_h2_distribution owned[2];
    for (int side = 0; side < 2; side++) {
        PetscInt first, end;
        PetscCall(VecGetOwnershipRange(side ? x : y, &first, &end));
        ti_h2_distribution_init(owned + side, sizeof *owned);
        owned[side].first = first, owned[side].count = end - first;
    }
    ti_h2_mpi_matrix *matrix;
    ti_h2_error error;
    ti_h2_status status =
        ti_h2_mpi_build(comm, problem, options, owned, owned + 1, &matrix, &error);
    PetscCheck(!status, comm, PETSC_ERR_LIB, "%s", error.message);
    PetscCall(MatCreateShell(comm, owned[0].count, owned[1].count, PETSC_DETERMINE, PETSC_DETERMINE,
                             matrix, shell));
    PetscCall(MatShellSetOperation(*shell, MATOP_MULT, (void (*)(void))plain));
    PetscCall(MatShellSetOperation(*shell, MATOP_MULT_TRANSPOSE, (void (*)(void))transposed));
    PetscCall(MatShellSetOperation(*shell, MATOP_DESTROY, (void (*)(void))destroy));
    return 0;
}

static PetscErrorCode invert(PC pc, int op, Vec x, Vec y) {
    ti_h2_factorisation *factorisation;
    ti_h2_product product;
    ti_h2_error error;
    const PetscScalar *from;
    PetscScalar *to;
    ti_h2_product_init(&product, sizeof product);
    product.op = op;
    PetscCall(PCShellGetContext(pc, &factorisation));
    PetscCall(VecGetArrayRead(x, &from));
    PetscCall(VecGetArrayWrite(y, &to));
    ti_h2_status status = ti_h2_apply_inverse(factorisation, &product, from, to, &error);
    PetscCall(VecRestoreArrayWrite(y, &to));
    PetscCall(VecRestoreArrayRead(x, &from));
    PetscCheck(!status, PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", error.message);
    return 0;
}

static PetscErrorCode invert_plain(PC pc, Vec x, Vec y) { return invert(pc, TI_H2_PLAIN, x, y); }
static PetscErrorCode invert_transposed(PC pc, Vec x, Vec y) {
    return invert(pc, TI_H2_TRANSPOSED, x, y);
}

static PetscErrorCode destroy_inverse(PC pc) {
    ti_h2_factorisation *factorisation;
    PetscCall(PCShellGetContext(pc, &factorisation));
    ti_h2_factorisation_free(factorisation);
    return 0;
}

// Gives a shell preconditioner the factorisation of a shell matrix on one rank.
static PetscErrorCode factorise(Mat shell, PC pc) {
    ti_h2_mpi_matrix *matrix;
    ti_h2_factorisation *factorisation;
    ti_h2_error error;
    PetscCall(MatShellGetContext(shell, &matrix));
    ti_h2_status status = ti_h2_factorise(ti_h2_mpi_part(matrix), 0, NULL, &factorisation, &error);
    PetscCheck(!status, PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", error.message);
    PetscCall(PCShellSetContext(pc, factorisation));
    PetscCall(PCShellSetApply(pc, invert_plain));
    PetscCall(PCShellSetApplyTranspose(pc, invert_transposed));
    return PCShellSetDestroy(pc, destroy_inverse);
}

// Point q of a rule of degree 5 on a triangle. Sets its barycentric coordinates, and the exact
// solution 1/|x - (1.2, 1.2, 1.2)| and its normal derivative there; returns its weight.
static double node(const double *vertices, const int *triangle, int q, double shapes[3],
                   double exact[2]) {
    double root = (q < 3 ? 1 : -1) * sqrt(15), a = q < 6 ? (6 + root) / 21 : 1.0 / 3, normal[3],
           square = 0, along = 0;
    double area = triangle_area(vertices, triangle, normal);
    for (int c = 0; c < 3; c++) shapes[c] = c == q % 3 ? 1 - 2 * a : a;
    for (int k = 0; k < 3; k++) {
        double d = -1.2;
        for (int c = 0; c < 3; c++) d += shapes[c] * vertices[3 * triangle[c] + k];
        square += d * d, along += d * normal[k];
    }
    exact[0] = 1 / sqrt(square), exact[1] = -along * exact[0] / square;
    return area * (q < 6 ? (155 + root) / 1200 : 0.225);
}

static PetscErrorCode solve(Mat a, PCType preconditioner, double tolerance, Vec b, Vec x,
                            PetscInt *iterations) {
    KSP ksp;
    PC pc;
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, a, a));
    PetscCall(KSPSetType(ksp, KSPCG));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, preconditioner));
    if (!strcmp(preconditioner, PCSHELL)) PetscCall(factorise(a, pc));
    PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
    PetscCall(KSPSetTolerances(ksp, tolerance, 0, PETSC_DEFAULT, 1000));
    PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(KSPGetIterationNumber(ksp, iterations));
    return KSPDestroy(&ksp);
}

// The L2 projection of the Dirichlet values; this rank integrates the triangles first to end.
static PetscErrorCode project(const double *vertices, const int *triangles, PetscInt first,
                              PetscInt end, Vec b) {
    Mat mass;
    Vec load;
    PetscInt own, iterations;
    PetscCall(VecGetLocalSize(b, &own));
    PetscCall(VecDuplicate(b, &load));
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, own, own, PETSC_DETERMINE, PETSC_DETERMINE, 7, NULL, 7,
                           NULL, &mass));
    for (PetscInt t = first; t < end; t++) {
        const PetscInt corners[3] = {triangles[3 * t], triangles[3 * t + 1], triangles[3 * t + 2]};
        double entries[9] = {0}, loads[3] = {0}, shapes[3], exact[2];
        for (int q = 0; q < 7; q++) {
            double weight = node(vertices, triangles + 3 * t, q, shapes, exact);
            for (int k = 0; k < 9; k++) entries[k] += weight * shapes[k / 3] * shapes[k % 3];
            for (int c = 0; c < 3; c++) loads[c] += weight * shapes[c] * exact[0];
        }
        PetscCall(MatSetValues(mass, 3, corners, 3, corners, entries, ADD_VALUES));
        PetscCall(VecSetValues(load, 3, corners, loads, ADD_VALUES));
    }
    PetscCall(MatAssemblyBegin(mass, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(mass, MAT_FINAL_ASSEMBLY));
    PetscCall(VecAssemblyBegin(load));
    PetscCall(VecAssemblyEnd(load));
    PetscCall(solve(mass, PCJACOBI, 1e-11, load, b, &iterations));
    PetscCall(VecDestroy(&load));
    return MatDestroy(&mass);
}

int main(int argc, char **argv) {
    PetscInt m = 32, first, end, iterations;
    ti_h2_options options;
    ti_h2_options_init(&options, sizeof options);
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-m", &m, NULL));
    PetscCall(PetscOptionsGetReal(NULL, NULL, "-tolerance", &options.tolerance, NULL));
    double *vertices;
    int *triangles;
    PetscCall(PetscMalloc2(3 * SPHERE_VERTICES(m), &vertices, 3 * SPHERE_TRIANGLES(m), &triangles));
    sphere(m, vertices, triangles);

    Vec dirichlet, b, neumann;
    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, SPHERE_VERTICES(m), &dirichlet));
    PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, SPHERE_TRIANGLES(m), &b));
    PetscCall(VecDuplicate(b, &neumann));
    PetscCall(VecGetOwnershipRange(b, &first, &end));
    PetscCall(project(vertices, triangles, first, end, dirichlet));

    ti_h2_space constants, hats;
    ti_h2_space_init(&constants, sizeof constants);
    constants.kind = TI_H2_P0, constants.point_count = SPHERE_VERTICES(m), constants.x = vertices;
    constants.count = SPHERE_TRIANGLES(m), constants.indices = triangles;
    hats = constants, hats.kind = TI_H2_P1, hats.trace = TI_H2_NORMAL;
    ti_h2_problem single_layer, double_layer;
    ti_h2_problem_init(&single_layer, sizeof single_layer);
    single_layer.rows = &constants;
    double_layer = single_layer, double_layer.columns = &hats, double_layer.jump = 0.5;

    Mat k, g;
    PetscCall(create_shell(&double_layer, &options, b, dirichlet, &k));
    PetscCall(MatMult(k, dirichlet, b));
    PetscCall(MatDestroy(&k));
    PetscCall(create_shell(&single_layer, &options, b, neumann, &g));
    PetscMPIInt ranks;
    PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
    PetscCall(solve(g, ranks == 1 ? PCSHELL : PCNONE, 1e-6, b, neumann, &iterations));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations %d\n", (int)iterations));
    PetscCall(MatDestroy(&g));

    const PetscScalar *values;
    double square = 0, shapes[3], exact[2];
    PetscCall(VecGetArrayRead(neumann, &values));
    for (PetscInt t = first; t < end; t++)
        for (int q = 0; q < 7; q++) {
            double weight = node(vertices, triangles + 3 * t, q, shapes, exact);
            square += weight * pow(exact[1] - values[t - first], 2);
        }
    PetscCall(VecRestoreArrayRead(neumann, &values));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &square, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "l2 error %.5e\n", sqrt(square)));

    PetscCall(VecDestroy(&dirichlet));
    PetscCall(VecDestroy(&b));
    PetscCall(VecDestroy(&neumann));
    PetscCall(PetscFree2(vertices, triangles));
    return PetscFinalize();
}
