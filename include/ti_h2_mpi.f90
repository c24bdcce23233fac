! ti-h2 on MPI, for Fortran 2008. Compile it after ti_h2.f90, and link the MPI layer.
! docs/distributed.md is the manual. Every call is collective.
module ti_h2_mpi
  use ti_h2_types
  use ti_h2_matrices
  use ti_h2_solves
  implicit none
  private
  public :: ti_h2_mpi_build, ti_h2_mpi_matvec, ti_h2_mpi_free
  public :: ti_h2_mpi_solve, ti_h2_mpi_diagonal, ti_h2_mpi_estimate_error, ti_h2_mpi_part

  type, public, extends(any_matrix) :: ti_h2_mpi_matrix
  contains
    procedure :: call_matvec, call_solve, call_diagonal, call_estimate
  end type

  type, bind(c) :: c_distribution
    integer(c_size_t) :: size, count
    integer(c_int64_t) :: first
    type(c_ptr) :: indices
    integer(c_int32_t) :: index_bytes, index_base
  end type

  interface
    integer(c_int) function c_mpi_build(comm, problem, options, rows, columns, matrix, error) &
        bind(c, name='ti_h2_mpi_build_fortran')
      import
      integer(c_int), value :: comm
      type(c_problem), intent(in) :: problem
      type(c_options), intent(in) :: options
      type(c_distribution), intent(in) :: rows, columns
      type(c_ptr), intent(inout) :: matrix
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_mpi_matvec(matrix, product, x, y, error) bind(c, name='ti_h2_mpi_matvec')
      import
      type(c_ptr), value :: matrix, x, y
      type(c_product), intent(in) :: product
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_mpi_solve(matrix, solver, b, x, convergence, error) bind(c, name='ti_h2_mpi_solve')
      import
      type(c_ptr), value :: matrix, b, x
      type(c_solver), intent(in) :: solver
      type(c_convergence), intent(inout) :: convergence
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_mpi_diagonal(matrix, diagonal, error) bind(c, name='ti_h2_mpi_diagonal')
      import
      type(c_ptr), value :: matrix, diagonal
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_mpi_estimate_error(matrix, x, samples, estimate, error) &
        bind(c, name='ti_h2_mpi_estimate_error')
      import
      type(c_ptr), value :: matrix, x
      integer(c_size_t), value :: samples
      real(c_double), intent(inout) :: estimate
      type(c_error), intent(out) :: error
    end function
    type(c_ptr) function c_mpi_part(matrix) bind(c, name='ti_h2_mpi_part')
      import
      type(c_ptr), value :: matrix
    end function
    subroutine c_mpi_free(matrix) bind(c, name='ti_h2_mpi_free')
      import
      type(c_ptr), value :: matrix
    end subroutine
  end interface

  ! y = alpha op(A) x + beta y, where x and y hold this rank's unknowns.
  interface ti_h2_mpi_matvec
    module procedure real_vector, real_vectors, complex_vector, complex_vectors
  end interface
  ! As ti_h2_solve, ti_h2_diagonal and ti_h2_estimate_error, likewise.
  interface ti_h2_mpi_solve
    module procedure real_solve, real_solves, complex_solve, complex_solves
  end interface
  interface ti_h2_mpi_diagonal
    module procedure real_diagonal, complex_diagonal
  end interface
  interface ti_h2_mpi_estimate_error
    module procedure any_estimate, real_estimate, complex_estimate
  end interface

contains

  ! `comm` is an integer handle; with mpi_f08, pass comm%mpi_val. `rows` lists the rows that this
  ! rank owns, in the order of its vectors, and `columns` likewise; by default they are the same.
  recursive subroutine ti_h2_mpi_build(matrix, comm, problem, rows, status, columns, tolerance, options, message)
    type(ti_h2_mpi_matrix), intent(inout) :: matrix
    integer, intent(in) :: comm
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(in) :: rows(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: columns(:)
    real(c_double), intent(in), optional :: tolerance
    type(c_options), intent(in), optional :: options
    character(*), intent(out), optional :: message
    integer(c_int64_t), allocatable, target :: indices(:)
    type(description), target :: c
    type(c_distribution) :: owned(2)
    type(callbacks), pointer :: host
    type(c_ptr) :: handle
    type(c_stats) :: stats
    type(c_error) :: error
    character(80) :: defect
    allocate (host)
    handle = c_null_ptr
    call describe(problem, c, host, defect, tolerance, options)
    if (present(columns)) then
      allocate (indices, source=int([rows, columns, 0], c_int64_t))
    else
      allocate (indices, source=int([rows, rows, 0], c_int64_t))
    end if
    owned(1) = c_distribution(c_sizeof(owned(1)), size(rows), 1, c_loc(indices(1)), 8, 1)
    owned(2) = c_distribution(c_sizeof(owned(1)), size(indices) - size(rows) - 1, 1, c_loc(indices(size(rows) + 1)), 8, 1)
    ! A rank that found a defect still takes part, with an argument that fails on all ranks.
    if (defect /= '') c%problem%kernel = -1
    status = c_mpi_build(int(comm, c_int), c%problem, c%options, owned(1), owned(2), handle, error)
    call conclude(defect, error, status, message)
    status = error%status
    if (status == TI_H2_OK) status = c_matrix_stats(c_mpi_part(handle), stats, c_sizeof(stats), error)
    if (status == TI_H2_OK) then
      call ti_h2_mpi_free(matrix)
      call adopt(matrix, handle, host, stats, owned(1)%count, owned(2)%count)
    else
      call c_mpi_free(handle)
      deallocate (host)
    end if
  end subroutine

  recursive subroutine ti_h2_mpi_free(matrix)
    type(ti_h2_mpi_matrix), intent(inout) :: matrix
    call c_mpi_free(handle_of(matrix))
    call release(matrix)
  end subroutine

  recursive subroutine call_matvec(matrix, product, x, y, defect, status, message)
    class(ti_h2_mpi_matrix), intent(in) :: matrix
    type(c_product), intent(inout) :: product
    type(c_ptr), intent(in) :: x, y
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    if (defect /= '') product%op = -1
    status = c_mpi_matvec(handle_of(matrix), product, x, y, error)
    call conclude(defect, error, status, message)
    status = error%status
  end subroutine

  recursive subroutine call_solve(matrix, solver, b, x, convergence, defect, status, message)
    class(ti_h2_mpi_matrix), intent(in) :: matrix
    type(c_solver), intent(inout) :: solver
    type(c_ptr), intent(in) :: b, x
    type(c_convergence), intent(inout) :: convergence
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    if (defect /= '') solver%method = -1
    status = c_mpi_solve(handle_of(matrix), solver, b, x, convergence, error)
    call conclude(defect, error, status, message)
    status = error%status
  end subroutine

  ! An empty product tells all ranks whether one has found a defect.
  recursive subroutine agree(matrix, scratch, defect, status, message)
    class(ti_h2_mpi_matrix), intent(in) :: matrix
    type(lent), intent(in) :: scratch
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_product) :: product
    character(80) :: found
    found = defect
    if (c_associated(scratch%address)) found = 'a distributed matrix keeps its own scratch for this'
    status = c_product_init(product, c_sizeof(product))
    product%vectors = 0
    call matrix%call_matvec(product, c_null_ptr, c_null_ptr, found, status, message)
  end subroutine

  recursive subroutine call_estimate(matrix, x, samples, estimate, scratch, defect, status, message)
    class(ti_h2_mpi_matrix), intent(in) :: matrix
    type(c_ptr), intent(in) :: x
    integer(c_size_t), intent(in) :: samples
    real(c_double), intent(inout) :: estimate
    type(lent), intent(in) :: scratch
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    call agree(matrix, scratch, defect, status, message)
    if (status /= TI_H2_OK) return
    status = c_mpi_estimate_error(handle_of(matrix), x, samples, estimate, error)
    call conclude(defect, error, status, message)
  end subroutine

  recursive subroutine call_diagonal(matrix, diagonal, scratch, defect, status, message)
    class(ti_h2_mpi_matrix), intent(in) :: matrix
    type(c_ptr), intent(in) :: diagonal
    type(lent), intent(in) :: scratch
    character(*), intent(in) :: defect
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    call agree(matrix, scratch, defect, status, message)
    if (status /= TI_H2_OK) return
    status = c_mpi_diagonal(handle_of(matrix), diagonal, error)
    call conclude(defect, error, status, message)
  end subroutine

  recursive subroutine any_estimate(matrix, estimate, status, samples, message)
    type(ti_h2_mpi_matrix), intent(in) :: matrix
    real(c_double), intent(inout) :: estimate
    integer, intent(out) :: status
    integer, intent(in), optional :: samples
    character(*), intent(out), optional :: message
    call matrix%call_estimate(c_null_ptr, rows_of(samples), estimate, room(), '', status, message)
  end subroutine

  ! The sizes and counts of this rank's part.
  recursive subroutine ti_h2_mpi_part(matrix, stats, status)
    type(ti_h2_mpi_matrix), intent(in) :: matrix
    type(c_stats), intent(inout) :: stats
    integer, intent(out) :: status
    type(c_error) :: error
    status = c_matrix_stats(c_mpi_part(handle_of(matrix)), stats, c_sizeof(stats), error)
  end subroutine
end module
