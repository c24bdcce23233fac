! Solves and diagonals, for a whole matrix and a distributed one; and the factorisation. ti_h2.f90 includes
! this file.
module ti_h2_solves
  use ti_h2_types
  use ti_h2_matrices
  implicit none
  private
  public :: any_matrix, ti_h2_factorisation, real_diagonal, complex_diagonal
  public :: real_solve, real_solves, complex_solve, complex_solves

  type, abstract, extends(any_operator) :: any_matrix
  contains
    procedure(solve_in_c), deferred :: call_solve
    procedure(diagonal_in_c), deferred :: call_diagonal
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
    subroutine diagonal_in_c(matrix, diagonal, defect, status, message)
      import
      class(any_matrix), intent(in) :: matrix
      type(c_ptr), intent(in) :: diagonal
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

  recursive subroutine real_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation)
    real(c_double), intent(in), contiguous, target :: b(:)
    real(c_double), intent(inout), contiguous, target :: x(:)
    logical, parameter :: is_complex = .false.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine real_solves(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation)
    real(c_double), intent(in), contiguous, target :: b(:, :)
    real(c_double), intent(inout), contiguous, target :: x(:, :)
    logical, parameter :: is_complex = .false.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine complex_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation)
    complex(c_double), intent(in), contiguous, target :: b(:)
    complex(c_double), intent(inout), contiguous, target :: x(:)
    logical, parameter :: is_complex = .true.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine complex_solves(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message, factorise, factorisation)
    complex(c_double), intent(in), contiguous, target :: b(:, :)
    complex(c_double), intent(inout), contiguous, target :: x(:, :)
    logical, parameter :: is_complex = .true.
    include 'ti_h2_solve.inc'
  end subroutine

  recursive subroutine real_diagonal(matrix, diagonal, status, message)
    class(any_matrix), intent(in) :: matrix
    real(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    call matrix%call_diagonal(c_loc(diagonal), misfit(matrix, .false., shape(diagonal)), status, message)
  end subroutine

  recursive subroutine complex_diagonal(matrix, diagonal, status, message)
    class(any_matrix), intent(in) :: matrix
    complex(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    call matrix%call_diagonal(c_loc(diagonal), misfit(matrix, .true., shape(diagonal)), status, message)
  end subroutine
end module
