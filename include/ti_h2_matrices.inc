! What a whole matrix, a distributed one and a factorisation share: their state, and the product
! of Fortran's arrays. ti_h2.f90 includes this file.
module ti_h2_matrices
  use ti_h2_types
  implicit none
  private
  public :: any_operator, handle_of, adopt, adopt_inverse, release, forget, misfit
  public :: real_vector, real_vectors, complex_vector, complex_vectors

  type, abstract :: any_operator
    private
    type(c_ptr) :: handle = c_null_ptr
    type(callbacks), pointer :: host => null()
    ! The lengths of y and x in a plain product.
    integer :: rows = 0, columns = 0
    logical :: is_complex = .false.
  contains
    procedure(call_to_c), deferred :: call_matvec
  end type

  abstract interface
    ! Hands a product to C. `defect` is what was found wrong with its arguments, if anything.
    subroutine call_to_c(matrix, product, x, y, defect, status, message)
      import
      class(any_operator), intent(in) :: matrix
      type(c_product), intent(inout) :: product
      type(c_ptr), intent(in) :: x, y
      character(*), intent(in) :: defect
      integer, intent(out) :: status
      character(*), intent(out), optional :: message
    end subroutine
  end interface

contains

  recursive type(c_ptr) function handle_of(matrix)
    class(any_operator), intent(in) :: matrix
    handle_of = matrix%handle
  end function

  ! Takes over a matrix that C has built, whose vectors hold so many `rows` and `columns`.
  recursive subroutine adopt(matrix, handle, host, stats, rows, columns)
    class(any_operator), intent(inout) :: matrix
    type(c_ptr), intent(in) :: handle
    type(callbacks), pointer, intent(in) :: host
    type(c_stats), intent(in) :: stats
    integer(c_size_t), intent(in) :: rows, columns
    matrix%handle = handle
    matrix%host => host
    matrix%rows = int(rows*stats%doubles/(1 + stats%is_complex))
    matrix%columns = int(columns*stats%column_doubles/(1 + stats%is_complex))
    matrix%is_complex = stats%is_complex /= 0
  end subroutine

  ! Takes over a factorisation that C has made.
  recursive subroutine adopt_inverse(inverse, handle)
    class(any_operator), intent(inout) :: inverse
    type(c_ptr), intent(in) :: handle
    type(c_factor_stats) :: stats
    type(c_error) :: error
    ! The new one may lie in the arena of the old.
    if (.not. c_associated(handle, inverse%handle)) call c_factorisation_free(inverse%handle)
    inverse%handle = handle
    if (c_factorisation_stats(handle, stats, c_sizeof(stats), error) /= TI_H2_OK) return
    inverse%rows = int(stats%rows)
    inverse%columns = int(stats%rows)
    inverse%is_complex = stats%is_complex /= 0
  end subroutine

  ! Forgets a matrix that C has freed.
  recursive subroutine release(matrix)
    class(any_operator), intent(inout) :: matrix
    call forget(matrix%host)
    matrix%handle = c_null_ptr
  end subroutine

  ! Frees the callbacks with their last user.
  recursive subroutine forget(host)
    type(callbacks), pointer, intent(inout) :: host
    if (.not. associated(host)) return
    host%users = host%users - 1
    if (host%users == 0) deallocate (host)
    host => null()
  end subroutine

  ! What is wrong with using `matrix` on real or complex vectors of rows with these `lengths`, and one of
  ! so many `columns`, if anything.
  recursive character(80) function misfit(matrix, is_complex, lengths, columns)
    class(any_operator), intent(in) :: matrix
    logical, intent(in) :: is_complex
    integer, intent(in) :: lengths(:)
    integer, intent(in), optional :: columns
    misfit = ''
    if (present(columns)) then
      if (columns /= matrix%columns) misfit = 'x has the wrong length'
    end if
    if (any(lengths /= matrix%rows)) misfit = 'a vector has the wrong length'
    if (is_complex .neqv. matrix%is_complex) misfit = 'vectors must be complex exactly if the matrix is'
    if (.not. c_associated(matrix%handle)) misfit = 'the matrix is not built'
  end function

  ! The product of arrays whose columns are vectors. `factors` are alpha and beta.
  recursive subroutine multiply(matrix, is_complex, x, x_shape, y, y_shape, factors, status, op, message, scratch, single)
    class(any_operator), intent(in) :: matrix
    logical, intent(in) :: is_complex
    type(c_ptr), intent(in) :: x, y
    integer, intent(in) :: x_shape(2), y_shape(2)
    complex(c_double), intent(in) :: factors(2)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    logical, intent(in), optional :: single
    type(c_product) :: product
    character(80) :: defect
    defect = ''
    if (c_product_init(product, c_sizeof(product)) /= TI_H2_OK) defect = 'this module is newer than the library'
    call lend(scratch, product%scratch, product%scratch_bytes)
    if (present(op)) product%op = op
    if (present(single)) product%single = merge(1, 0, single)
    product%alpha = [real(factors(1)), aimag(factors(1))]
    product%beta = [real(factors(2)), aimag(factors(2))]
    product%vectors = x_shape(2)
    if (x_shape(1) /= merge(matrix%columns, matrix%rows, product%op == TI_H2_PLAIN)) defect = 'x has the wrong length'
    if (y_shape(1) /= merge(matrix%rows, matrix%columns, product%op == TI_H2_PLAIN)) defect = 'y has the wrong length'
    if (x_shape(2) /= y_shape(2)) defect = 'x and y hold different numbers of vectors'
    if (misfit(matrix, is_complex, [integer ::]) /= '') defect = misfit(matrix, is_complex, [integer ::])
    call matrix%call_matvec(product, x, y, defect, status, message)
  end subroutine

  recursive subroutine real_vector(matrix, x, y, status, op, alpha, beta, message, scratch, single)
    class(any_operator), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: x(:)
    real(c_double), intent(inout), contiguous, target :: y(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    real(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    logical, intent(in), optional :: single
    call multiply(matrix, .false., c_loc(x), [size(x), 1], c_loc(y), [size(y), 1], &
                  real_factors(alpha, beta), status, op, message, scratch, single)
  end subroutine

  recursive subroutine real_vectors(matrix, x, y, status, op, alpha, beta, message, scratch, single)
    class(any_operator), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: x(:, :)
    real(c_double), intent(inout), contiguous, target :: y(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    real(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    logical, intent(in), optional :: single
    call multiply(matrix, .false., c_loc(x), shape(x), c_loc(y), shape(y), &
                  real_factors(alpha, beta), status, op, message, scratch, single)
  end subroutine

  recursive subroutine complex_vector(matrix, x, y, status, op, alpha, beta, message, scratch, single)
    class(any_operator), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:)
    complex(c_double), intent(inout), contiguous, target :: y(:)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    complex(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    logical, intent(in), optional :: single
    call multiply(matrix, .true., c_loc(x), [size(x), 1], c_loc(y), [size(y), 1], &
                  complex_factors(alpha, beta), status, op, message, scratch, single)
  end subroutine

  recursive subroutine complex_vectors(matrix, x, y, status, op, alpha, beta, message, scratch, single)
    class(any_operator), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:, :)
    complex(c_double), intent(inout), contiguous, target :: y(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    complex(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    logical, intent(in), optional :: single
    call multiply(matrix, .true., c_loc(x), shape(x), c_loc(y), shape(y), &
                  complex_factors(alpha, beta), status, op, message, scratch, single)
  end subroutine

  recursive pure function real_factors(alpha, beta) result(factors)
    real(c_double), intent(in), optional :: alpha, beta
    complex(c_double) :: factors(2)
    factors = [1, 0]
    if (present(alpha)) factors(1) = alpha
    if (present(beta)) factors(2) = beta
  end function

  recursive pure function complex_factors(alpha, beta) result(factors)
    complex(c_double), intent(in), optional :: alpha, beta
    complex(c_double) :: factors(2)
    factors = [1, 0]
    if (present(alpha)) factors(1) = alpha
    if (present(beta)) factors(2) = beta
  end function
end module
