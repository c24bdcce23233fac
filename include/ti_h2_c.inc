! The constants, structs and functions of ti_h2.h, for Fortran. ti_h2.f90 includes this file.
module ti_h2_c
  use, intrinsic :: iso_c_binding
  implicit none
  public

  integer, parameter :: TI_H2_ALIGNMENT = 64, TI_H2_POINTS = 0, TI_H2_QUADRATURE = 1
  integer, parameter :: TI_H2_P0 = 2, TI_H2_P1 = 3, TI_H2_Q1 = 4, TI_H2_CENTROIDS = 5
  integer, parameter :: TI_H2_NODES = 6, TI_H2_VALUE = 0, TI_H2_NORMAL = 1, TI_H2_MIXED = 2
  integer, parameter :: TI_H2_COMBINED = 3, TI_H2_GRADIENT = 4, TI_H2_LAPLACE = 0
  integer, parameter :: TI_H2_HELMHOLTZ = 1, TI_H2_YUKAWA = 2, TI_H2_KELVIN = 3
  integer, parameter :: TI_H2_STOKES = 4, TI_H2_CUSTOM = 5, TI_H2_AUTO = 0
  integer, parameter :: TI_H2_ADAPTIVE = 0, TI_H2_FIXED = 1, TI_H2_STORED = 1
  integer, parameter :: TI_H2_RECOMPUTED = 2, TI_H2_PORTABLE = 1, TI_H2_AVX2 = 2
  integer, parameter :: TI_H2_AVX512 = 3, TI_H2_NEON = 4, TI_H2_PLAIN = 0, TI_H2_TRANSPOSED = 1
  integer, parameter :: TI_H2_DIRECTIONS = 7, TI_H2_FACTORS = 5, TI_H2_STRESS = 6, TI_H2_PRESSURE = 7
  integer, parameter :: TI_H2_EDGES = 8, TI_H2_ELECTRIC = 8, TI_H2_MAGNETIC = 9, TI_H2_MAXWELL = 6
  integer, parameter :: TI_H2_ADJOINT = 2, TI_H2_CG = 1, TI_H2_GMRES = 2
  integer, parameter :: TI_H2_ZERO_AREA = 1, TI_H2_DUPLICATE = 2, TI_H2_FLIPPED = 4
  integer, parameter :: TI_H2_BEGIN = 0, TI_H2_NEAR = 1, TI_H2_FINISH = 2, TI_H2_OK = 0
  integer, parameter :: TI_H2_NULL_POINTER = 1, TI_H2_INVALID_ARGUMENT = 2
  integer, parameter :: TI_H2_NOT_FINITE = 3, TI_H2_INDEX_OUT_OF_RANGE = 4
  integer, parameter :: TI_H2_OVERFLOW = 5, TI_H2_SHORT_ARENA = 6, TI_H2_MISALIGNED = 7
  integer, parameter :: TI_H2_STRUCT_SIZE = 8, TI_H2_OUT_OF_MEMORY = 9
  integer, parameter :: TI_H2_UNSUPPORTED = 10, TI_H2_TOLERANCE = 11
  integer, parameter :: TI_H2_NOT_CONVERGED = 12, TI_H2_CALLBACK = 13, TI_H2_CANCELLED = 14
  integer, parameter :: TI_H2_KERNEL = 15, TI_H2_INTERNAL = 16, TI_H2_COMMUNICATION = 17
  integer, parameter :: TI_H2_SINGULAR = 18, TI_H2_FILE = 19, TI_H2_FORMAT = 20, TI_H2_NEVER = 1, TI_H2_ALWAYS = 2

  type, bind(c) :: c_space
    integer(c_size_t) :: size
    integer(c_int32_t) :: kind, trace
    integer(c_size_t) :: dimension, point_count
    type(c_ptr) :: x, y, z
    integer(c_size_t) :: point_stride, count
    type(c_ptr) :: indices
    integer(c_int32_t) :: index_bytes, index_base
    integer(c_size_t) :: corners, face_stride, corner_stride
    type(c_ptr) :: normal_x, normal_y, normal_z
    integer(c_size_t) :: normal_stride
    type(c_ptr) :: weights, traces, scale
    real(c_double) :: factor(2)
    type(c_ptr) :: factors
    integer(c_size_t) :: edge_count
    type(c_ptr) :: edges
  end type

  type, bind(c) :: c_mirror
    real(c_double) :: normal(3), offset, coefficient(2)
  end type

  type, bind(c) :: c_term_factors
    type(c_ptr) :: values
    integer(c_int32_t) :: components, is_complex
  end type

  type, bind(c) :: c_term
    integer(c_size_t) :: size
    integer(c_int32_t) :: kernel, is_complex
    real(c_double) :: wavenumber(2), modulus, poisson_ratio
    type(c_funptr) :: entry, block, kernel_function
    type(c_ptr) :: context
    integer(c_int32_t) :: thread_safe, symmetric, components, column_components
    real(c_double) :: coefficient(2), normal(3), offset
    type(c_term_factors) :: row_factors, column_factors
  end type

  type, bind(c) :: c_problem
    integer(c_size_t) :: size
    type(c_ptr) :: rows, columns
    integer(c_int32_t) :: kernel, callback_base
    real(c_double) :: wavenumber(2), modulus, poisson_ratio, jump
    type(c_funptr) :: entry, block, kernel_function
    type(c_ptr) :: context
    integer(c_int32_t) :: thread_safe, symmetric, components, is_complex
    type(c_ptr) :: diagonal
    integer(c_size_t) :: sparse_count
    type(c_ptr) :: sparse_rows, sparse_columns, sparse_values
    integer(c_int32_t) :: sparse_index_bytes, sparse_index_base
    integer(c_size_t) :: mirror_count
    type(c_ptr) :: mirrors
    integer(c_int64_t) :: column_components
    integer(c_size_t) :: term_count
    type(c_ptr) :: terms
  end type

  type, bind(c) :: c_options
    integer(c_size_t) :: size
    real(c_double) :: tolerance
    integer(c_size_t) :: threads
    integer(c_int32_t) :: near_field, simd
    integer(c_size_t) :: products, leaf_size
    type(c_funptr) :: parallel_for
    type(c_ptr) :: parallel_context
    type(c_funptr) :: progress
    type(c_ptr) :: progress_context, workspace
    integer(c_size_t) :: workspace_bytes
    type(c_ptr) :: arena
    integer(c_size_t) :: arena_bytes
    integer(c_int32_t) :: accuracy, degree
    real(c_double) :: eta, c_rk
    integer(c_int64_t) :: max_level
    integer(c_int32_t) :: regular_order, singular_order
    integer(c_size_t) :: part, parts
  end type

  type, bind(c) :: c_product
    integer(c_size_t) :: size
    integer(c_int64_t) :: op
    real(c_double) :: alpha(2), beta(2)
    integer(c_size_t) :: vectors, x_stride, y_stride
    type(c_ptr) :: scratch
    integer(c_size_t) :: scratch_bytes
    integer(c_int64_t) :: single
  end type

  type, bind(c) :: c_solver
    integer(c_size_t) :: size
    real(c_double) :: tolerance
    integer(c_size_t) :: max_iterations, restart
    integer(c_int64_t) :: method
    integer(c_int32_t) :: precondition, guess
    type(c_funptr) :: progress
    type(c_ptr) :: progress_context, scratch
    integer(c_size_t) :: scratch_bytes, vectors, b_stride, x_stride
    integer(c_int64_t) :: factorise
    type(c_ptr) :: factorisation
  end type

  type, bind(c) :: c_factor_stats
    integer(c_size_t) :: bytes, scratch_bytes
    real(c_double) :: error, log_determinant(2)
    integer(c_size_t) :: rows, is_complex
  end type

  type, bind(c) :: c_error
    integer(c_size_t) :: bytes_needed
    integer(c_int) :: status
    character(kind=c_char) :: message(240)
  end type

  type, bind(c) :: c_convergence
    integer(c_size_t) :: iterations
    real(c_double) :: residual
  end type

  type, bind(c) :: c_stats
    integer(c_size_t) :: rows, columns, doubles, is_complex, matrix_bytes, scratch_bytes
    integer(c_size_t) :: inspection_bytes, leaf_bytes, transfer_bytes, near_bytes, coupling_bytes
    integer(c_size_t) :: max_level, degree, rank, near_entries, far_blocks, distinct_couplings
    integer(c_size_t) :: flops, misoriented_edges, column_doubles
  end type

  type, bind(c) :: c_mesh_report
    integer(c_size_t) :: zero_area, duplicates, open_edges, nonmanifold_edges, misoriented_edges
    integer(c_size_t) :: components, unorientable, flipped
    real(c_double) :: area, volume
  end type

  type, bind(c) :: c_import
    integer(c_size_t) :: part, key, len
  end type

  type, bind(c) :: c_layout
    integer(c_size_t) :: x_count
    type(c_ptr) :: x_unknowns
    integer(c_size_t) :: y_count
    type(c_ptr) :: y_unknowns
    integer(c_size_t) :: import_count
    type(c_ptr) :: imports
    integer(c_int64_t) :: fingerprint
  end type

  type, bind(c) :: c_exchange
    integer(c_size_t) :: size
    type(c_ptr) :: context
    integer(c_size_t) :: rows, columns
    type(c_funptr) :: multiply, gather, scatter, sum
  end type

  interface
    integer(c_int) function c_space_init(space, size) bind(c, name='ti_h2_space_init')
      import
      type(c_space), intent(out) :: space
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_problem_init(problem, size) bind(c, name='ti_h2_problem_init')
      import
      type(c_problem), intent(out) :: problem
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_term_init(term, size) bind(c, name='ti_h2_term_init')
      import
      type(c_term), intent(out) :: term
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_options_init(options, size) bind(c, name='ti_h2_options_init')
      import
      type(c_options), intent(out) :: options
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_product_init(product, size) bind(c, name='ti_h2_product_init')
      import
      type(c_product), intent(out) :: product
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_solver_init(solver, size) bind(c, name='ti_h2_solver_init')
      import
      type(c_solver), intent(out) :: solver
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_number_edges(space, edges, count, workspace, bytes, error) bind(c, name='ti_h2_number_edges')
      import
      type(c_space), intent(in) :: space
      integer(c_int64_t), intent(inout) :: edges(*)
      integer(c_size_t), intent(inout) :: count
      type(c_ptr), value :: workspace
      integer(c_size_t), value :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_build(problem, options, matrix, error) bind(c, name='ti_h2_build')
      import
      type(c_problem), intent(in) :: problem
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: matrix
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_rebuild(problem, options, matrix, error) bind(c, name='ti_h2_rebuild')
      import
      type(c_problem), intent(in) :: problem
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: matrix
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_matvec(matrix, product, x, y, error) bind(c, name='ti_h2_matvec')
      import
      type(c_ptr), value :: matrix, x, y
      type(c_product), intent(in) :: product
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_solve(matrix, solver, b, x, convergence, error) &
        bind(c, name='ti_h2_solve')
      import
      type(c_ptr), value :: matrix, b, x
      type(c_solver), intent(in) :: solver
      type(c_convergence), intent(inout) :: convergence
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_factorise(matrix, tolerance, options, factorisation, error) bind(c, name='ti_h2_factorise')
      import
      type(c_ptr), value :: matrix
      real(c_double), value :: tolerance
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: factorisation
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_apply_inverse(factorisation, product, x, y, error) bind(c, name='ti_h2_apply_inverse')
      import
      type(c_ptr), value :: factorisation, x, y
      type(c_product), intent(in) :: product
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_factorisation_stats(factorisation, stats, size, error) &
        bind(c, name='ti_h2_factorisation_stats')
      import
      type(c_ptr), value :: factorisation
      type(c_factor_stats), intent(inout) :: stats
      integer(c_size_t), value :: size
      type(c_error), intent(out) :: error
    end function
    subroutine c_factorisation_free(factorisation) bind(c, name='ti_h2_factorisation_free')
      import
      type(c_ptr), value :: factorisation
    end subroutine
    integer(c_int) function c_estimate_error(matrix, x, samples, estimate, scratch, bytes, error) &
        bind(c, name='ti_h2_estimate_error')
      import
      type(c_ptr), value :: matrix, x, scratch
      integer(c_size_t), value :: samples, bytes
      real(c_double), intent(inout) :: estimate
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_diagonal(matrix, diagonal, scratch, bytes, error) &
        bind(c, name='ti_h2_diagonal')
      import
      type(c_ptr), value :: matrix, diagonal, scratch
      integer(c_size_t), value :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_matrix_stats(matrix, stats, size, error) &
        bind(c, name='ti_h2_matrix_stats')
      import
      type(c_ptr), value :: matrix
      type(c_stats), intent(inout) :: stats
      integer(c_size_t), value :: size
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_check_mesh(space, report, size, flags, workspace, bytes, error) &
        bind(c, name='ti_h2_check_mesh')
      import
      type(c_space), intent(in) :: space
      type(c_mesh_report), intent(inout) :: report
      integer(c_size_t), value :: size, bytes
      type(c_ptr), value :: flags, workspace
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_workspace_bytes(problem, options, bytes, error) bind(c, name='ti_h2_workspace_bytes')
      import
      type(c_problem), intent(in) :: problem
      type(c_options), intent(in) :: options
      integer(c_size_t), intent(inout) :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_plan_create(problem, options, plan, error) bind(c, name='ti_h2_plan_create')
      import
      type(c_problem), intent(in) :: problem
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: plan
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_plan_stats(plan, stats, size, error) bind(c, name='ti_h2_plan_stats')
      import
      type(c_ptr), value :: plan
      type(c_stats), intent(inout) :: stats
      integer(c_size_t), value :: size
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_plan_build(plan, arena, bytes, matrix, error) bind(c, name='ti_h2_plan_build')
      import
      type(c_ptr), value :: plan, arena
      integer(c_size_t), value :: bytes
      type(c_ptr), intent(inout) :: matrix
      type(c_error), intent(out) :: error
    end function
    subroutine c_plan_free(plan) bind(c, name='ti_h2_plan_free')
      import
      type(c_ptr), value :: plan
    end subroutine
    integer(c_int) function c_scratch_bytes(matrix, vectors, bytes, error) bind(c, name='ti_h2_scratch_bytes')
      import
      type(c_ptr), value :: matrix
      integer(c_size_t), value :: vectors
      integer(c_size_t), intent(inout) :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_solve_bytes(matrix, solver, bytes, error) bind(c, name='ti_h2_solve_bytes')
      import
      type(c_ptr), value :: matrix
      type(c_solver), intent(in) :: solver
      integer(c_size_t), intent(inout) :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_factorisation_bytes(matrix, tolerance, bytes, error) &
        bind(c, name='ti_h2_factorisation_bytes')
      import
      type(c_ptr), value :: matrix
      real(c_double), value :: tolerance
      integer(c_size_t), intent(inout) :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_save(matrix, path, buffer, bytes, error) bind(c, name='ti_h2_save')
      import
      type(c_ptr), value :: matrix, path, buffer
      integer(c_size_t), value :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_factorisation_save(factorisation, path, buffer, bytes, error) &
        bind(c, name='ti_h2_factorisation_save')
      import
      type(c_ptr), value :: factorisation, path, buffer
      integer(c_size_t), value :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_load(path, buffer, bytes, problem, options, matrix, error) bind(c, name='ti_h2_load')
      import
      type(c_ptr), value :: path, buffer, problem
      integer(c_size_t), value :: bytes
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: matrix
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_factorisation_load(path, buffer, bytes, options, factorisation, error) &
        bind(c, name='ti_h2_factorisation_load')
      import
      type(c_ptr), value :: path, buffer
      integer(c_size_t), value :: bytes
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: factorisation
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_part_layout(matrix, op, layout, size, error) bind(c, name='ti_h2_part_layout')
      import
      type(c_ptr), value :: matrix
      integer(c_int32_t), value :: op
      type(c_layout), intent(inout) :: layout
      integer(c_size_t), value :: size
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_part_step(matrix, product, step, x, y, error) bind(c, name='ti_h2_part_step')
      import
      type(c_ptr), value :: matrix, x, y
      type(c_product), intent(in) :: product
      integer(c_int32_t), value :: step
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_part_move(matrix, product, count, imports, buffer, add, error) &
        bind(c, name='ti_h2_part_move')
      import
      type(c_ptr), value :: matrix, imports, buffer
      type(c_product), intent(in) :: product
      integer(c_size_t), value :: count
      integer(c_int32_t), value :: add
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_part_solve(matrix, exchange, solver, b, x, convergence, error) &
        bind(c, name='ti_h2_part_solve')
      import
      type(c_ptr), value :: matrix, b, x
      type(c_exchange), intent(in) :: exchange
      type(c_solver), intent(in) :: solver
      type(c_convergence), intent(inout) :: convergence
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_part_estimate_error(matrix, exchange, x, samples, estimate, scratch, bytes, error) &
        bind(c, name='ti_h2_part_estimate_error')
      import
      type(c_ptr), value :: matrix, x, scratch
      type(c_exchange), intent(in) :: exchange
      integer(c_size_t), value :: samples, bytes
      real(c_double), intent(inout) :: estimate
      type(c_error), intent(out) :: error
    end function
    pure integer(c_int32_t) function c_best_simd() bind(c, name='ti_h2_best_simd')
      import
    end function
    type(c_ptr) function c_status_message(status) bind(c, name='ti_h2_status_message')
      import
      integer(c_int), value :: status
    end function
    subroutine c_free(matrix) bind(c, name='ti_h2_free')
      import
      type(c_ptr), value :: matrix
    end subroutine
  end interface
end module
