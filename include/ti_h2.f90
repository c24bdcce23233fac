! ti-h2 for Fortran 2008. Compile this file with your program, and link libti_h2.
! docs/reference.md is the manual.
!
! Module ti_h2 is the one to use: it takes Fortran's own arrays, counts from 1, and checks their
! shapes. The two included files are its inner parts, and belong in the same folder.
include 'ti_h2_c.inc'
include 'ti_h2_types.inc'

module ti_h2
  use ti_h2_types, ti_h2_options => c_options, ti_h2_stats => c_stats, ti_h2_mirror => c_mirror, &
    ti_h2_mesh_report => c_mesh_report
  implicit none
  private

  public :: TI_H2_ALIGNMENT, TI_H2_POINTS, TI_H2_QUADRATURE, TI_H2_P0, TI_H2_P1, TI_H2_Q1
  public :: TI_H2_CENTROIDS, TI_H2_NODES, TI_H2_VALUE, TI_H2_NORMAL, TI_H2_MIXED, TI_H2_COMBINED
  public :: TI_H2_GRADIENT, TI_H2_LAPLACE, TI_H2_HELMHOLTZ, TI_H2_YUKAWA, TI_H2_KELVIN
  public :: TI_H2_STOKES, TI_H2_CUSTOM, TI_H2_AUTO, TI_H2_ADAPTIVE, TI_H2_FIXED, TI_H2_STORED
  public :: TI_H2_RECOMPUTED, TI_H2_PORTABLE, TI_H2_AVX2, TI_H2_AVX512, TI_H2_PLAIN
  public :: TI_H2_TRANSPOSED, TI_H2_ADJOINT, TI_H2_CG, TI_H2_GMRES, TI_H2_ZERO_AREA
  public :: TI_H2_DUPLICATE, TI_H2_FLIPPED, TI_H2_BEGIN, TI_H2_NEAR, TI_H2_FINISH, TI_H2_OK
  public :: TI_H2_NULL_POINTER, TI_H2_INVALID_ARGUMENT, TI_H2_NOT_FINITE, TI_H2_INDEX_OUT_OF_RANGE
  public :: TI_H2_OVERFLOW, TI_H2_SHORT_ARENA, TI_H2_MISALIGNED, TI_H2_STRUCT_SIZE
  public :: TI_H2_OUT_OF_MEMORY, TI_H2_UNSUPPORTED, TI_H2_TOLERANCE, TI_H2_NOT_CONVERGED
  public :: TI_H2_CALLBACK, TI_H2_CANCELLED, TI_H2_KERNEL, TI_H2_INTERNAL, TI_H2_COMMUNICATION
  public :: ti_h2_space, ti_h2_problem, ti_h2_options, ti_h2_stats, ti_h2_mirror, ti_h2_mesh_report
  public :: ti_h2_entry, ti_h2_block, ti_h2_kernel_function, ti_h2_progress
  public :: ti_h2_mesh_space, ti_h2_point_space, ti_h2_xyz, ti_h2_check_mesh, ti_h2_default_options
  public :: ti_h2_build, ti_h2_matvec, ti_h2_solve, ti_h2_diagonal, ti_h2_estimate_error
  public :: ti_h2_matrix_stats, ti_h2_message, ti_h2_free

  ! Assignment does not copy a matrix: free only one of two that are equal.
  type, public :: ti_h2_matrix
    private
    type(c_ptr) :: handle = c_null_ptr
    type(callbacks), pointer :: host => null()
    ! The lengths of y and x in a plain product.
    integer :: rows = 0, columns = 0
    logical :: is_complex = .false.
  end type

  ! y = alpha op(A) x + beta y, for real or complex vectors, or arrays with a vector per column.
  interface ti_h2_matvec
    module procedure real_vector, real_vectors, complex_vector, complex_vectors
  end interface
  ! A x = b. The optional arguments are the fields of ti_h2_solver in C, and how it went.
  interface ti_h2_solve
    module procedure real_solve, complex_solve
  end interface
  interface ti_h2_diagonal
    module procedure real_diagonal, complex_diagonal
  end interface

contains

  type(ti_h2_options) function ti_h2_default_options() result(options)
    if (c_options_init(options, c_sizeof(options)) /= TI_H2_OK) options%size = 0
  end function

  ! What a status means, in a few words. The argument `message` of a call tells its own cause.
  function ti_h2_message(status)
    integer, intent(in) :: status
    character(:), allocatable :: ti_h2_message
    character(kind=c_char), pointer :: characters(:)
    call c_f_pointer(c_status_message(status), characters, [240])
    ti_h2_message = trim(text(characters))
  end function

  ! Builds a matrix. On success, what `matrix` held before is freed.
  subroutine ti_h2_build(matrix, problem, status, tolerance, options, progress, message)
    type(ti_h2_matrix), intent(inout) :: matrix
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    type(description), target :: c
    type(ti_h2_matrix) :: new
    type(ti_h2_stats) :: stats
    type(c_error) :: error
    character(80) :: defect
    allocate (new%host)
    call describe(problem, c, new%host, defect, tolerance, options, progress)
    if (defect == '') status = c_build(c%problem, c%options, new%handle, error)
    call conclude(defect, error, status, message)
    if (status == TI_H2_OK) call ti_h2_matrix_stats(new, stats, status)
    if (status /= TI_H2_OK) call ti_h2_free(new)
    if (status /= TI_H2_OK) return
    new%rows = int(stats%rows*stats%doubles/(1 + stats%is_complex))
    new%columns = int(stats%columns*stats%doubles/(1 + stats%is_complex))
    new%is_complex = stats%is_complex /= 0
    call ti_h2_free(matrix)
    matrix = new
  end subroutine

  subroutine ti_h2_free(matrix)
    type(ti_h2_matrix), intent(inout) :: matrix
    call c_free(matrix%handle)
    if (associated(matrix%host)) deallocate (matrix%host)
    matrix%handle = c_null_ptr
  end subroutine

  subroutine ti_h2_matrix_stats(matrix, stats, status)
    type(ti_h2_matrix), intent(in) :: matrix
    type(ti_h2_stats), intent(inout) :: stats
    integer, intent(out) :: status
    type(c_error) :: error
    status = c_matrix_stats(matrix%handle, stats, c_sizeof(stats), error)
  end subroutine

  ! The relative error of a product with a random vector, from `samples` exact rows; 64 by default.
  subroutine ti_h2_estimate_error(matrix, estimate, status, samples, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(inout) :: estimate
    integer, intent(out) :: status
    integer, intent(in), optional :: samples
    character(*), intent(out), optional :: message
    type(c_error) :: error
    integer(c_size_t) :: count
    count = 64
    if (present(samples)) count = max(samples, 0)
    status = c_estimate_error(matrix%handle, c_null_ptr, count, estimate, c_null_ptr, 0_c_size_t, error)
    call conclude('', error, status, message)
  end subroutine

  ! What is wrong with using `matrix` on real or complex vectors of these lengths, if anything.
  character(80) function misfit(matrix, is_complex, lengths)
    type(ti_h2_matrix), intent(in) :: matrix
    logical, intent(in) :: is_complex
    integer, intent(in) :: lengths(:)
    misfit = ''
    if (any(lengths /= matrix%rows)) misfit = 'a vector has the wrong length'
    if (is_complex .neqv. matrix%is_complex) misfit = 'vectors must be complex exactly if the matrix is'
    if (.not. c_associated(matrix%handle)) misfit = 'the matrix is not built'
  end function

  subroutine multiply(matrix, is_complex, x, x_shape, y, y_shape, factors, status, op, message)
    type(ti_h2_matrix), intent(in) :: matrix
    logical, intent(in) :: is_complex
    type(c_ptr), intent(in) :: x, y
    integer, intent(in) :: x_shape(2), y_shape(2)
    complex(c_double), intent(in) :: factors(2)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    character(*), intent(out), optional :: message
    type(c_product) :: product
    type(c_error) :: error
    character(80) :: defect
    defect = ''
    product = describe_product(x_shape, y_shape, matrix%rows, matrix%columns, defect, op, factors(1), factors(2))
    if (misfit(matrix, is_complex, [integer ::]) /= '') defect = misfit(matrix, is_complex, [integer ::])
    if (defect == '') status = c_matvec(matrix%handle, product, x, y, error)
    call conclude(defect, error, status, message)
  end subroutine

  subroutine real_vector(matrix, x, y, status, op, alpha, beta, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: x(:)
    real(c_double), intent(inout), contiguous, target :: y(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    real(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    call multiply(matrix, .false., c_loc(x), [size(x), 1], c_loc(y), [size(y), 1], &
                  real_factors(alpha, beta), status, op, message)
  end subroutine

  subroutine real_vectors(matrix, x, y, status, op, alpha, beta, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: x(:, :)
    real(c_double), intent(inout), contiguous, target :: y(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    real(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    call multiply(matrix, .false., c_loc(x), shape(x), c_loc(y), shape(y), &
                  real_factors(alpha, beta), status, op, message)
  end subroutine

  subroutine complex_vector(matrix, x, y, status, op, alpha, beta, message)
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:)
    complex(c_double), intent(inout), contiguous, target :: y(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    complex(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    call multiply(matrix, .true., c_loc(x), [size(x), 1], c_loc(y), [size(y), 1], &
                  complex_factors(alpha, beta), status, op, message)
  end subroutine

  subroutine complex_vectors(matrix, x, y, status, op, alpha, beta, message)
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:, :)
    complex(c_double), intent(inout), contiguous, target :: y(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    complex(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    call multiply(matrix, .true., c_loc(x), shape(x), c_loc(y), shape(y), &
                  complex_factors(alpha, beta), status, op, message)
  end subroutine

  subroutine solve(matrix, defect, b, x, status, tolerance, method, max_iterations, restart, precondition, &
                   guess, progress, iterations, residual, message)
    type(ti_h2_matrix), intent(in) :: matrix
    character(*), intent(in) :: defect
    type(c_ptr), intent(in) :: b, x
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    type(callbacks), target :: host
    type(c_solver) :: solver
    type(c_convergence) :: convergence
    type(c_error) :: error
    status = c_solver_init(solver, c_sizeof(solver))
    if (present(tolerance)) solver%tolerance = tolerance
    if (present(method)) solver%method = method
    if (present(max_iterations)) solver%max_iterations = max(max_iterations, 0)
    if (present(restart)) solver%restart = max(restart, 0)
    if (present(precondition)) solver%precondition = merge(1, 0, precondition)
    if (present(guess)) solver%guess = merge(1, 0, guess)
    if (present(progress)) then
      host%progress => progress
      solver%progress = c_funloc(call_progress)
      solver%progress_context = c_loc(host)
    end if
    convergence = c_convergence(0, 1)
    if (defect == '') status = c_solve(matrix%handle, solver, b, x, convergence, error)
    call conclude(defect, error, status, message)
    if (present(iterations)) iterations = int(convergence%iterations)
    if (present(residual)) residual = convergence%residual
  end subroutine

  subroutine real_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: b(:)
    real(c_double), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    call solve(matrix, misfit(matrix, .false., [size(b), size(x)]), c_loc(b), c_loc(x), status, tolerance, &
               method, max_iterations, restart, precondition, guess, progress, iterations, residual, message)
  end subroutine

  subroutine real_diagonal(matrix, diagonal, status, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    character(80) :: defect
    defect = misfit(matrix, .false., shape(diagonal))
    if (defect == '') status = c_diagonal(matrix%handle, c_loc(diagonal), c_null_ptr, 0_c_size_t, error)
    call conclude(defect, error, status, message)
  end subroutine

  subroutine complex_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message)
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: b(:)
    complex(c_double), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    call solve(matrix, misfit(matrix, .true., [size(b), size(x)]), c_loc(b), c_loc(x), status, tolerance, &
               method, max_iterations, restart, precondition, guess, progress, iterations, residual, message)
  end subroutine

  subroutine complex_diagonal(matrix, diagonal, status, message)
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    character(80) :: defect
    defect = misfit(matrix, .true., shape(diagonal))
    if (defect == '') status = c_diagonal(matrix%handle, c_loc(diagonal), c_null_ptr, 0_c_size_t, error)
    call conclude(defect, error, status, message)
  end subroutine
end module
