! ti-h2 on MPI, for Fortran 2008. Compile it after ti_h2.f90, and link the MPI layer.
! docs/distributed.md is the manual. Every call is collective.
module ti_h2_mpi
  use ti_h2_types
  implicit none
  private
  public :: ti_h2_mpi_build, ti_h2_mpi_matvec, ti_h2_mpi_free

  type, public :: ti_h2_mpi_matrix
    private
    type(c_ptr) :: handle = c_null_ptr
    type(callbacks), pointer :: host => null()
    ! The lengths of this rank's y and x in a plain product.
    integer :: rows = 0, columns = 0
    logical :: is_complex = .false.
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

contains

  ! `comm` is an integer handle; with mpi_f08, pass comm%mpi_val. `rows` lists the rows that this
  ! rank owns, in the order of its vectors, and `columns` likewise; by default they are the same.
  subroutine ti_h2_mpi_build(matrix, comm, problem, rows, status, columns, tolerance, options, message)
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
    type(ti_h2_mpi_matrix) :: new
    type(c_stats) :: stats
    type(c_error) :: error
    character(80) :: defect
    allocate (new%host)
    call describe(problem, c, new%host, defect, tolerance, options)
    if (present(columns)) then
      allocate (indices, source=int([rows, columns, 0], c_int64_t))
    else
      allocate (indices, source=int([rows, rows, 0], c_int64_t))
    end if
    owned(1) = c_distribution(c_sizeof(owned(1)), size(rows), 1, c_loc(indices(1)), 8, 1)
    owned(2) = c_distribution(c_sizeof(owned(1)), size(indices) - size(rows) - 1, 1, c_loc(indices(size(rows) + 1)), 8, 1)
    ! A rank that found a defect still takes part, with an argument that fails on all ranks.
    if (defect /= '') c%problem%kernel = -1
    status = c_mpi_build(comm, c%problem, c%options, owned(1), owned(2), new%handle, error)
    call conclude(defect, error, status, message)
    status = error%status
    if (status == TI_H2_OK) status = c_matrix_stats(c_mpi_part(new%handle), stats, c_sizeof(stats), error)
    if (status /= TI_H2_OK) call ti_h2_mpi_free(new)
    if (status /= TI_H2_OK) return
    new%rows = int(owned(1)%count*stats%doubles/(1 + stats%is_complex))
    new%columns = int(owned(2)%count*stats%doubles/(1 + stats%is_complex))
    new%is_complex = stats%is_complex /= 0
    call ti_h2_mpi_free(matrix)
    matrix = new
  end subroutine

  subroutine ti_h2_mpi_free(matrix)
    type(ti_h2_mpi_matrix), intent(inout) :: matrix
    call c_mpi_free(matrix%handle)
    if (associated(matrix%host)) deallocate (matrix%host)
    matrix%handle = c_null_ptr
  end subroutine

  subroutine multiply(matrix, is_complex, x, x_shape, y, y_shape, factors, status, op, message)
    type(ti_h2_mpi_matrix), intent(in) :: matrix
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
    if (is_complex .neqv. matrix%is_complex) defect = 'vectors must be complex exactly if the matrix is'
    if (defect /= '') product%op = -1
    status = c_mpi_matvec(matrix%handle, product, x, y, error)
    call conclude(defect, error, status, message)
    status = error%status
  end subroutine

  subroutine real_vector(matrix, x, y, status, op, alpha, beta, message)
    type(ti_h2_mpi_matrix), intent(in) :: matrix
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
    type(ti_h2_mpi_matrix), intent(in) :: matrix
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
    type(ti_h2_mpi_matrix), intent(in) :: matrix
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
    type(ti_h2_mpi_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:, :)
    complex(c_double), intent(inout), contiguous, target :: y(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    complex(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    call multiply(matrix, .true., c_loc(x), shape(x), c_loc(y), shape(y), &
                  complex_factors(alpha, beta), status, op, message)
  end subroutine
end module
