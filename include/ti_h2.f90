! ti-h2 for Fortran 2008. Compile this file with your program, and link libti_h2.
! docs/reference.md is the manual.
!
! Module ti_h2 is the one to use: it takes Fortran's own arrays, counts from 1, and checks their
! shapes. The included files are its inner parts, and belong in the same folder.
include 'ti_h2_c.inc'
include 'ti_h2_types.inc'
include 'ti_h2_matrices.inc'
include 'ti_h2_solves.inc'

module ti_h2
  use ti_h2_types, ti_h2_options => c_options, ti_h2_stats => c_stats, ti_h2_mirror => c_mirror, &
    ti_h2_mesh_report => c_mesh_report, ti_h2_factor_stats => c_factor_stats
  ! A host that moves the parts' data itself has C's own calls and structs for that.
  use ti_h2_c, only: ti_h2_part_layout => c_part_layout, ti_h2_part_step => c_part_step, ti_h2_part_move => c_part_move, &
    ti_h2_part_solve => c_part_solve, ti_h2_part_estimate_error => c_part_estimate_error, ti_h2_layout => c_layout, &
    ti_h2_import => c_import, ti_h2_exchange => c_exchange, ti_h2_product_init => c_product_init, &
    ti_h2_solver_init => c_solver_init, ti_h2_product => c_product, ti_h2_solver => c_solver, &
    ti_h2_convergence => c_convergence, ti_h2_error => c_error, ti_h2_best_simd => c_best_simd
  use ti_h2_matrices
  use ti_h2_solves
  implicit none
  private

  public :: TI_H2_ALIGNMENT, TI_H2_POINTS, TI_H2_QUADRATURE, TI_H2_P0, TI_H2_P1, TI_H2_Q1
  public :: TI_H2_CENTROIDS, TI_H2_NODES, TI_H2_VALUE, TI_H2_NORMAL, TI_H2_MIXED, TI_H2_COMBINED
  public :: TI_H2_GRADIENT, TI_H2_LAPLACE, TI_H2_HELMHOLTZ, TI_H2_YUKAWA, TI_H2_KELVIN
  public :: TI_H2_STOKES, TI_H2_CUSTOM, TI_H2_AUTO, TI_H2_ADAPTIVE, TI_H2_FIXED, TI_H2_STORED
  public :: TI_H2_RECOMPUTED, TI_H2_PORTABLE, TI_H2_AVX2, TI_H2_AVX512, TI_H2_NEON, TI_H2_PLAIN
  public :: TI_H2_TRANSPOSED, TI_H2_ADJOINT, TI_H2_CG, TI_H2_GMRES, TI_H2_ZERO_AREA
  public :: TI_H2_DUPLICATE, TI_H2_FLIPPED, TI_H2_BEGIN, TI_H2_NEAR, TI_H2_FINISH, TI_H2_OK
  public :: TI_H2_NULL_POINTER, TI_H2_INVALID_ARGUMENT, TI_H2_NOT_FINITE, TI_H2_INDEX_OUT_OF_RANGE
  public :: TI_H2_OVERFLOW, TI_H2_SHORT_ARENA, TI_H2_MISALIGNED, TI_H2_STRUCT_SIZE
  public :: TI_H2_OUT_OF_MEMORY, TI_H2_UNSUPPORTED, TI_H2_TOLERANCE, TI_H2_NOT_CONVERGED
  public :: TI_H2_CALLBACK, TI_H2_CANCELLED, TI_H2_KERNEL, TI_H2_INTERNAL, TI_H2_COMMUNICATION
  public :: TI_H2_DIRECTIONS, TI_H2_FACTORS, TI_H2_STRESS, TI_H2_PRESSURE
  public :: TI_H2_EDGES, TI_H2_ELECTRIC, TI_H2_MAGNETIC, TI_H2_MAXWELL, ti_h2_number_edges
  public :: ti_h2_space, ti_h2_problem, ti_h2_options, ti_h2_stats, ti_h2_mirror, ti_h2_mesh_report
  public :: ti_h2_entry, ti_h2_block, ti_h2_kernel_function, ti_h2_progress
  public :: ti_h2_direction_space, ti_h2_rebuild, ti_h2_term
  public :: ti_h2_mesh_space, ti_h2_point_space, ti_h2_xyz, ti_h2_check_mesh, ti_h2_default_options
  public :: ti_h2_build, ti_h2_matvec, ti_h2_solve, ti_h2_diagonal, ti_h2_estimate_error
  public :: ti_h2_matrix_stats, ti_h2_message, ti_h2_free
  public :: TI_H2_SINGULAR, TI_H2_NEVER, TI_H2_ALWAYS, ti_h2_factorisation, ti_h2_factor_stats, ti_h2_factorise
  public :: ti_h2_apply_inverse, ti_h2_factorisation_stats, ti_h2_factorisation_free
  public :: ti_h2_workspace_bytes, ti_h2_scratch_bytes, ti_h2_solve_bytes, ti_h2_factorisation_bytes
  public :: ti_h2_plan_create, ti_h2_plan_stats, ti_h2_plan_build, ti_h2_plan_free, ti_h2_best_simd
  public :: TI_H2_FILE, TI_H2_FORMAT, ti_h2_save, ti_h2_load, ti_h2_factorisation_save, ti_h2_factorisation_load
  public :: ti_h2_part_layout, ti_h2_part_step, ti_h2_part_move, ti_h2_part_solve, ti_h2_part_estimate_error
  public :: ti_h2_handle, ti_h2_layout, ti_h2_import, ti_h2_exchange, ti_h2_product, ti_h2_product_init
  public :: ti_h2_solver, ti_h2_solver_init, ti_h2_convergence, ti_h2_error

  ! Assignment does not copy a matrix: free only one of two that are equal. So there is no finaliser, which
  ! would free it with the first copy that ends, such as a function's result.
  type, public, extends(any_matrix) :: ti_h2_matrix
  contains
    procedure :: call_matvec, call_solve, call_diagonal, call_estimate
  end type

  ! Likewise.
  type, public :: ti_h2_plan
    private
    type(c_ptr) :: handle = c_null_ptr
    type(callbacks), pointer :: host => null()
  end type

  ! A path or a buffer, as C takes them.
  type :: source
    character(kind=c_char), allocatable :: name(:)
    type(c_ptr) :: path = c_null_ptr, buffer = c_null_ptr
    integer(c_size_t) :: bytes = 0
    type(ti_h2_options) :: options
    character(80) :: defect = ''
  end type

  ! y = alpha op(A) x + beta y, for real or complex vectors, or arrays with a vector per column.
  interface ti_h2_matvec
    module procedure real_vector, real_vectors, complex_vector, complex_vectors
  end interface
  ! y = alpha op(F)^-1 x + beta y, likewise, for a factorisation.
  interface ti_h2_apply_inverse
    module procedure real_vector, real_vectors, complex_vector, complex_vectors
  end interface
  ! A x = b, likewise. The optional arguments are the fields of ti_h2_solver in C, and how it went.
  interface ti_h2_solve
    module procedure real_solve, real_solves, complex_solve, complex_solves
  end interface
  interface ti_h2_diagonal
    module procedure real_diagonal, complex_diagonal
  end interface
  ! The relative error of the product with x, from `samples` exact rows; 64 by default.
  interface ti_h2_estimate_error
    module procedure ti_h2_estimate_error, real_estimate, complex_estimate
  end interface

contains

  recursive type(ti_h2_options) function ti_h2_default_options() result(options)
    if (c_options_init(options, c_sizeof(options)) /= TI_H2_OK) options%size = 0
  end function

  ! What a status means, in a few words. The argument `message` of a call tells its own cause.
  recursive function ti_h2_message(status)
    integer, intent(in) :: status
    character(:), allocatable :: ti_h2_message
    character(kind=c_char), pointer :: characters(:)
    call c_f_pointer(c_status_message(int(status, c_int)), characters, [240])
    ti_h2_message = trim(text(characters))
  end function

  ! Builds a matrix. On success, what `matrix` held before is freed.
  recursive subroutine ti_h2_build(matrix, problem, status, tolerance, options, progress, message)
    type(ti_h2_matrix), intent(inout) :: matrix
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    call construct(.false., matrix, problem, status, tolerance, options, progress, message)
  end subroutine

  ! Likewise, in the memory of what `matrix` holds. That is lost if the build fails after planning.
  recursive subroutine ti_h2_rebuild(matrix, problem, status, tolerance, options, progress, message)
    type(ti_h2_matrix), intent(inout) :: matrix
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    call construct(.true., matrix, problem, status, tolerance, options, progress, message)
  end subroutine

  recursive subroutine construct(in_place, matrix, problem, status, tolerance, options, progress, message)
    logical, intent(in) :: in_place
    type(ti_h2_matrix), intent(inout) :: matrix
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    type(description), target :: c
    type(callbacks), pointer :: host
    type(c_ptr) :: handle
    type(ti_h2_error) :: error
    character(80) :: defect
    allocate (host)
    handle = c_null_ptr
    call describe(problem, c, host, defect, tolerance, options, progress)
    if (defect == '' .and. in_place) then
      handle = handle_of(matrix)
      status = c_rebuild(c%problem, c%options, handle, error)
      if (status == TI_H2_OK .or. .not. c_associated(handle)) call release(matrix)
      if (status /= TI_H2_OK) handle = c_null_ptr
    else if (defect == '') then
      status = c_build(c%problem, c%options, handle, error)
    end if
    call conclude(defect, error, status, message)
    call take_over(matrix, handle, host, status)
  end subroutine

  ! Puts what C has made in the place of what `matrix` holds, unless the `status` tells of a failure.
  recursive subroutine take_over(matrix, handle, host, status)
    type(ti_h2_matrix), intent(inout) :: matrix
    type(c_ptr), intent(in) :: handle
    type(callbacks), pointer, intent(inout) :: host
    integer, intent(inout) :: status
    type(ti_h2_stats) :: stats
    type(ti_h2_error) :: error
    if (status == TI_H2_OK) status = c_matrix_stats(handle, stats, c_sizeof(stats), error)
    if (status == TI_H2_OK) then
      ! The new one may lie in the arena of the old.
      if (.not. c_associated(handle, handle_of(matrix))) call c_free(handle_of(matrix))
      call release(matrix)
      call adopt(matrix, handle, host, stats, stats%rows, stats%columns)
    else
      call c_free(handle)
      call forget(host)
    end if
  end subroutine

  ! The matrix as C knows it.
  recursive type(c_ptr) function ti_h2_handle(matrix)
    type(ti_h2_matrix), intent(in) :: matrix
    ti_h2_handle = handle_of(matrix)
  end function

  recursive subroutine ti_h2_free(matrix)
    type(ti_h2_matrix), intent(inout) :: matrix
    call c_free(handle_of(matrix))
    call release(matrix)
  end subroutine

  recursive subroutine ti_h2_matrix_stats(matrix, stats, status)
    type(ti_h2_matrix), intent(in) :: matrix
    type(ti_h2_stats), intent(inout) :: stats
    integer, intent(out) :: status
    type(ti_h2_error) :: error
    status = c_matrix_stats(handle_of(matrix), stats, c_sizeof(stats), error)
  end subroutine

  ! Without x, it takes a random or a smooth vector, whichever is worse.
  recursive subroutine ti_h2_estimate_error(matrix, estimate, status, samples, message, scratch)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(inout) :: estimate
    integer, intent(out) :: status
    integer, intent(in), optional :: samples
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    call matrix%call_estimate(c_null_ptr, rows_of(samples), estimate, room(scratch), '', status, message)
  end subroutine

  recursive subroutine call_estimate(matrix, x, samples, estimate, scratch, defect, status, message)
    class(ti_h2_matrix), intent(in) :: matrix
    type(c_ptr), intent(in) :: x
    integer(c_size_t), intent(in) :: samples
    real(c_double), intent(inout) :: estimate
    type(lent), intent(in) :: scratch
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(ti_h2_error) :: error
    if (defect == '') status = c_estimate_error(handle_of(matrix), x, samples, estimate, scratch%address, scratch%bytes, error)
    call conclude(defect, error, status, message)
  end subroutine

  recursive subroutine call_matvec(matrix, product, x, y, defect, status, message)
    class(ti_h2_matrix), intent(in) :: matrix
    type(ti_h2_product), intent(inout) :: product
    type(c_ptr), intent(in) :: x, y
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(ti_h2_error) :: error
    if (defect == '') status = c_matvec(handle_of(matrix), product, x, y, error)
    call conclude(defect, error, status, message)
  end subroutine

  recursive subroutine call_solve(matrix, solver, b, x, convergence, defect, status, message)
    class(ti_h2_matrix), intent(in) :: matrix
    type(ti_h2_solver), intent(inout) :: solver
    type(c_ptr), intent(in) :: b, x
    type(ti_h2_convergence), intent(inout) :: convergence
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(ti_h2_error) :: error
    if (defect == '') status = c_solve(handle_of(matrix), solver, b, x, convergence, error)
    call conclude(defect, error, status, message)
  end subroutine

  recursive subroutine call_diagonal(matrix, diagonal, scratch, defect, status, message)
    class(ti_h2_matrix), intent(in) :: matrix
    type(c_ptr), intent(in) :: diagonal
    type(lent), intent(in) :: scratch
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(ti_h2_error) :: error
    if (defect == '') status = c_diagonal(handle_of(matrix), diagonal, scratch%address, scratch%bytes, error)
    call conclude(defect, error, status, message)
  end subroutine

  ! With a loose `tolerance` it gives a preconditioner, as by default, and with a tight one a direct solver. Of
  ! `options` it takes the arena and the threads. On success, what `factorisation` held before is freed.
  recursive subroutine ti_h2_factorise(factorisation, matrix, status, tolerance, options, progress, message, arena, &
      bytes_needed)
    type(ti_h2_factorisation), intent(inout) :: factorisation
    type(ti_h2_matrix), intent(in) :: matrix
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: arena(:)
    integer(c_size_t), intent(out), optional :: bytes_needed
    type(callbacks), target :: host
    type(ti_h2_options) :: given
    type(c_ptr) :: handle
    type(ti_h2_error) :: error
    real(c_double) :: aim
    aim = 0
    given = ti_h2_default_options()
    handle = c_null_ptr
    if (present(tolerance)) aim = tolerance
    if (present(options)) given = options
    call lend(arena, given%arena, given%arena_bytes)
    if (present(progress)) then
      host%progress => progress
      given%progress = c_funloc(call_progress)
      given%progress_context = c_loc(host)
    end if
    status = c_factorise(handle_of(matrix), aim, given, handle, error)
    call conclude('', error, status, message, bytes_needed)
    if (status == TI_H2_OK) call adopt_inverse(factorisation, handle)
  end subroutine

  recursive subroutine ti_h2_factorisation_stats(factorisation, stats, status)
    type(ti_h2_factorisation), intent(in) :: factorisation
    type(ti_h2_factor_stats), intent(inout) :: stats
    integer, intent(out) :: status
    type(ti_h2_error) :: error
    status = c_factorisation_stats(handle_of(factorisation), stats, c_sizeof(stats), error)
  end subroutine

  recursive subroutine ti_h2_factorisation_free(factorisation)
    type(ti_h2_factorisation), intent(inout) :: factorisation
    call c_factorisation_free(handle_of(factorisation))
    call release(factorisation)
  end subroutine

  include 'ti_h2_stages.inc'
  include 'ti_h2_store.inc'
end module
