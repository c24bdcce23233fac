! Solves, diagonals and estimates, for a whole matrix and a distributed one; and the factorisation. ti_h2.f90 includes
! this file.
module ti_h2_solves
  use ti_h2_types
  use ti_h2_matrices
  implicit none
  private
  public :: any_matrix, ti_h2_factorisation, real_diagonal, complex_diagonal
  public :: real_solve, real_solves, complex_solve, complex_solves, real_estimate, complex_estimate
  public :: lent, room, rows_of, choose

  ! The caller's scratch; null for the library's own.
  type :: lent
    type(c_ptr) :: address
    integer(c_size_t) :: bytes
  end type

  type, abstract, extends(any_operator) :: any_matrix
  contains
    procedure(solve_in_c), deferred :: call_solve
    procedure(diagonal_in_c), deferred :: call_diagonal
    procedure(estimate_in_c), deferred :: call_estimate
  end type

  ! Assignment does not copy it: free only one of two that are equal.
  type, extends(any_operator) :: ti_h2_factorisation
  contains
    procedure :: call_matvec => call_inverse
  end type

  ! These hand a call to C. `defect` is what was found wrong with its arguments, if anything.
  abstract interface
    subroutine solve_in_c(matrix, solver, b, x, convergence, defect, status, message)
      import
      class(any_matrix), intent(in) :: matrix
      type(c_solver), intent(inout) :: solver
      type(c_ptr), intent(in) :: b, x
      type(c_convergence), intent(inout) :: convergence
      character(*), intent(in) :: defect
      integer, intent(out) :: status
      character(*), intent(out), optional :: message
    end subroutine
    subroutine estimate_in_c(matrix, x, samples, estimate, scratch, defect, status, message)
      import
      class(any_matrix), intent(in) :: matrix
      type(c_ptr), intent(in) :: x
      integer(c_size_t), intent(in) :: samples
      real(c_double), intent(inout) :: estimate
      type(lent), intent(in) :: scratch
      character(*), intent(in) :: defect
      integer, intent(out) :: status
      character(*), intent(out), optional :: message
    end subroutine
    subroutine diagonal_in_c(matrix, diagonal, scratch, defect, status, message)
      import
      class(any_matrix), intent(in) :: matrix
      type(c_ptr), intent(in) :: diagonal
      type(lent), intent(in) :: scratch
      character(*), intent(in) :: defect
      integer, intent(out) :: status
      character(*), intent(out), optional :: message
    end subroutine
  end interface

contains

  recursive subroutine call_inverse(matrix, product, x, y, defect, status, message)
    class(ti_h2_factorisation), intent(in) :: matrix
    type(c_product), intent(inout) :: product
    type(c_ptr), intent(in) :: x, y
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    if (defect == '') status = c_apply_inverse(handle_of(matrix), product, x, y, error)
    call conclude(defect, error, status, message)
  end subroutine

  ! Sets up a `solver` with the choices that its scratch depends on.
  recursive subroutine choose(solver, defect, method, max_iterations, restart, precondition, factorise, factorisation)
    type(c_solver), intent(out) :: solver
    character(*), intent(inout) :: defect
    integer, intent(in), optional :: method, max_iterations, restart, factorise
    logical, intent(in), optional :: precondition
    type(ti_h2_factorisation), intent(in), optional :: factorisation
    if (c_solver_init(solver, c_sizeof(solver)) /= TI_H2_OK) defect = 'this module is newer than the library'
    if (present(factorise)) solver%factorise = factorise
    if (present(factorisation)) then
      solver%factorisation = handle_of(factorisation)
      if (.not. c_associated(solver%factorisation)) defect = 'the factorisation is not made'
    end if
    if (present(method)) solver%method = method
    if (present(max_iterations)) solver%max_iterations = max(max_iterations, 0)
    if (present(restart)) solver%restart = max(restart, 0)
    if (present(precondition)) solver%precondition = merge(1_c_int, 0_c_int, precondition)
  end subroutine

  recursive subroutine real_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation, scratch)
    real(c_double), intent(in), contiguous, target :: b(:)
    real(c_double), intent(inout), contiguous, target :: x(:)
    logical, parameter :: is_complex = .false.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine real_solves(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation, scratch)
    real(c_double), intent(in), contiguous, target :: b(:, :)
    real(c_double), intent(inout), contiguous, target :: x(:, :)
    logical, parameter :: is_complex = .false.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine complex_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation, scratch)
    complex(c_double), intent(in), contiguous, target :: b(:)
    complex(c_double), intent(inout), contiguous, target :: x(:)
    logical, parameter :: is_complex = .true.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine complex_solves(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation, scratch)
    complex(c_double), intent(in), contiguous, target :: b(:, :)
    complex(c_double), intent(inout), contiguous, target :: x(:, :)
    logical, parameter :: is_complex = .true.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine real_diagonal(matrix, diagonal, status, message, scratch)
    class(any_matrix), intent(in) :: matrix
    real(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    call matrix%call_diagonal(c_loc(diagonal), room(scratch), misfit(matrix, .false., shape(diagonal)), status, message)
  end subroutine

  recursive subroutine complex_diagonal(matrix, diagonal, status, message, scratch)
    class(any_matrix), intent(in) :: matrix
    complex(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    call matrix%call_diagonal(c_loc(diagonal), room(scratch), misfit(matrix, .true., shape(diagonal)), status, message)
  end subroutine

  recursive subroutine real_estimate(matrix, x, estimate, status, samples, message, scratch)
    class(any_matrix), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: x(:)
    real(c_double), intent(inout) :: estimate
    integer, intent(out) :: status
    integer, intent(in), optional :: samples
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    call matrix%call_estimate(c_loc(x), rows_of(samples), estimate, room(scratch), misfit(matrix, .false., [integer ::], size(x)), &
                              status, message)
  end subroutine

  recursive subroutine complex_estimate(matrix, x, estimate, status, samples, message, scratch)
    class(any_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:)
    real(c_double), intent(inout) :: estimate
    integer, intent(out) :: status
    integer, intent(in), optional :: samples
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    call matrix%call_estimate(c_loc(x), rows_of(samples), estimate, room(scratch), misfit(matrix, .true., [integer ::], size(x)), &
                              status, message)
  end subroutine

  recursive pure integer(c_size_t) function rows_of(samples)
    integer, intent(in), optional :: samples
    rows_of = 64
    if (present(samples)) rows_of = max(samples, 0)
  end function

  recursive type(lent) function room(scratch)
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    room = lent(c_null_ptr, 0)
    call lend(scratch, room%address, room%bytes)
  end function
end module
