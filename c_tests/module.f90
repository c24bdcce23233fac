! The Fortran module: real and complex products, callbacks, array sections, and statuses.
module module_test
  use ti_h2
  implicit none
  integer, parameter :: dp = kind(1.0d0), n = 900
  real(dp), parameter :: pi = acos(-1.0_dp)
  type :: cloud
    real(dp), allocatable :: points(:, :)
    integer :: code = 0
  end type
contains
  subroutine check(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (.not. holds) print '(2a)', 'failed: ', what
    if (.not. holds) error stop
  end subroutine

  pure complex(dp) function wave(x, y)
    real(dp), intent(in) :: x(:), y(:)
    wave = 0
    if (norm2(x - y) > 0) wave = exp((0, 2)*norm2(x - y))/(4*pi*norm2(x - y))
  end function

  subroutine entries(context, rows, columns, values, status)
    class(*), intent(inout) :: context
    integer, intent(in) :: rows(:), columns(:)
    real(dp), intent(out) :: values(:, :, :)
    integer, intent(out) :: status
    integer :: j
    select type (context)
    type is (cloud)
      do j = 1, size(columns)
        call kernel(context, context%points(:, rows), spread(context%points(:, columns(j)), 2, size(rows)), &
                    values(:, :, j), status)
      end do
      status = context%code
    end select
  end subroutine

  subroutine kernel(context, x, y, values, status)
    class(*), intent(inout) :: context
    real(dp), intent(in) :: x(:, :), y(:, :)
    real(dp), intent(out) :: values(:, :)
    integer, intent(out) :: status
    integer :: k
    do k = 1, size(x, 2)
      values(:, k) = transfer(wave(x(:, k), y(:, k)), [0.0_dp])
    end do
    status = merge(0, 1, same_type_as(context, cloud()))
  end subroutine

  logical function impatient(stage, fraction)
    character(*), intent(in) :: stage
    real(dp), intent(in) :: fraction
    impatient = stage /= 'leaves' .or. fraction < 0
  end function
end module

program test
  use module_test
  implicit none
  type(cloud), target :: host
  type(ti_h2_problem) :: problem
  type(ti_h2_matrix) :: matrix
  type(ti_h2_options) :: options
  type(ti_h2_stats) :: stats
  type(ti_h2_mesh_report) :: report
  real(dp) :: table(n, 5), u(n, 2), v(2*n), estimate, residual
  complex(dp) :: x(n), y(n), exact(n)
  complex(dp), allocatable :: dense(:, :)
  character(200) :: message
  integer :: status, i, j, variant, iterations

  table = reshape([(modulo(i*i*0.6180339887_dp, 1.0_dp), i=1, 5*n)], [n, 5])
  host%points = ti_h2_xyz(table(:, 1), table(:, 2), table(:, 3))
  x = cmplx(table(:, 4) - 0.5, table(:, 5) - 0.5, dp)
  allocate (dense(n, n))
  do j = 1, n
    dense(:, j) = [(wave(host%points(:, i), host%points(:, j)), i=1, n)]
    dense(j, j) = (90, 1)
  end do
  options = ti_h2_default_options()
  options%leaf_size = 8
  problem%rows = ti_h2_point_space(transpose(table(:, 1:3)))
  problem%kernel = TI_H2_HELMHOLTZ
  problem%wavenumber = 2
  problem%diagonal = [((90, 1), i=1, n)]
  problem%context => host

  do variant = 1, 3
    if (variant == 2) problem%block => entries
    if (variant == 3) then
      problem%kernel = TI_H2_CUSTOM
      problem%is_complex = .true.
      problem%kernel_function => kernel
    end if
    call ti_h2_build(matrix, problem, status, 1e-3_dp, options)
    call ti_h2_matrix_stats(matrix, stats, status)
    call check(status == TI_H2_OK .and. stats%far_blocks > 0, 'build')
    exact = (0, 1)*matmul(conjg(transpose(dense)), x)
    call ti_h2_matvec(matrix, x, y, status, op=TI_H2_ADJOINT, alpha=(0.0_dp, 1.0_dp))
    call check(norm2(abs(y - exact)) < 1e-4*norm2(abs(exact)), 'adjoint product')
    exact = y
    call ti_h2_matvec(matrix, x, y, status, op=TI_H2_ADJOINT, alpha=(0.0_dp, 1.0_dp), single=.true.)
    call check(norm2(abs(y - exact)) > 0 .and. norm2(abs(y - exact)) < 1e-6*norm2(abs(exact)), 'single precision')
    call ti_h2_solve(matrix, matmul(dense, x), y, status, iterations=iterations, residual=residual)
    call check(norm2(abs(y - x)) < 1e-4*norm2(abs(x)) .and. iterations > 1 .and. residual <= 1e-6, 'solve')
  end do
  call ti_h2_diagonal(matrix, y, status)
  call check(all(abs(y - (90, 1)) < 1e-9), 'diagonal')
  call ti_h2_estimate_error(matrix, estimate, status, samples=8)
  call check(estimate > 0 .and. estimate < 1e-3, 'estimate')

  call ti_h2_matvec(matrix, x(2:), y, status, message=message)
  call check(status == TI_H2_INVALID_ARGUMENT .and. message == 'x has the wrong length', 'short x')
  call ti_h2_matvec(matrix, table(:, 1), v(:n), status)
  call check(status == TI_H2_INVALID_ARGUMENT, 'real vectors for a complex matrix')
  call ti_h2_solve(matrix, x, y, status, max_iterations=1, residual=residual)
  call check(status == TI_H2_NOT_CONVERGED .and. residual > 1e-6, 'too few iterations')
  call ti_h2_rebuild(matrix, problem, status, 2.0_dp)
  call ti_h2_diagonal(matrix, y, i)
  call check(status == TI_H2_INVALID_ARGUMENT .and. i == TI_H2_OK, 'bad input leaves the old matrix')
  call ti_h2_rebuild(matrix, problem, status, 1e-2_dp, options, progress=impatient)
  call ti_h2_diagonal(matrix, y, i)
  call check(status == TI_H2_CANCELLED .and. i == TI_H2_INVALID_ARGUMENT, 'a cancelled rebuild leaves none')
  call ti_h2_build(matrix, problem, status, 1e-2_dp, options, progress=impatient)
  call check(status == TI_H2_CANCELLED, 'cancel')
  call check(index(ti_h2_message(status), 'cancel') > 0, 'the message of a status')
  host%code = 9
  call ti_h2_build(matrix, problem, status, 1e-2_dp, message=message)
  call check(status == TI_H2_CALLBACK .and. index(message, 'code 9') > 0, 'failing callback')

  ! The far field along z of monopoles and of dipoles along z.
  block
    type(ti_h2_problem) :: far
    far%kernel = TI_H2_HELMHOLTZ
    far%rows = ti_h2_direction_space(reshape([0.0_dp, 0.0_dp, 3.0_dp], [3, 1]))
    far%columns = ti_h2_point_space(host%points, spread([0.0_dp, 0.0_dp, 1.0_dp], 2, n), &
                                    factors=reshape([(x(i), (0.0_dp, 1.0_dp), i=1, n)], [2, n]))
    do j = 1, 3
      far%wavenumber = j
      call ti_h2_rebuild(matrix, far, status)
      call ti_h2_matvec(matrix, x, y(:1), status)
      exact(1) = sum(x*(x + j)*exp((0, -1)*j*table(:, 3)))/(4*pi)
      call check(status == TI_H2_OK .and. abs(y(1)/exact(1) - 1) < 1e-6, 'pattern')
    end do
  end block

  block
    type(ti_h2_problem) :: plain
    plain%rows = ti_h2_point_space(host%points, scale=table(2:, 1))
    call ti_h2_build(matrix, plain, status, message=message)
    call check(status == TI_H2_INVALID_ARGUMENT .and. index(message, 'scale') > 0, 'short scale')
    plain%rows = ti_h2_point_space(host%points)
    call ti_h2_build(matrix, plain, status)
  end block
  call ti_h2_matvec(matrix, table(:, 4:5), u, status)
  v = 1
  call ti_h2_matvec(matrix, table(:, 5), v(1::2), status, beta=2.0_dp)
  call check(norm2(v(1::2) - 2 - u(:, 2)) < 1e-9 .and. all(abs(v(2::2) - 1) < 1e-15), 'sections')
  call check(abs(u(1, 1)/sum([(table(j, 4)*abs(dense(1, j)), j=2, n)]) - 1) < 1e-6, 'real product')
  call ti_h2_free(matrix)

  ! The current across the diagonal of a small square is a dipole, seen from afar.
  block
    real(dp), parameter :: corners(3, 4) = 1e-3_dp*reshape([-1, 0, 0, 0, -1, 0, 0, 1, 0, 1, 0, 0], [3, 4])
    integer, parameter :: faces(3, 2) = reshape([1, 2, 3, 4, 3, 2], [3, 2])
    integer, allocatable :: edges(:, :)
    type(ti_h2_problem) :: far
    call ti_h2_number_edges(ti_h2_mesh_space(TI_H2_P0, corners, faces), edges, status)
    call check(status == TI_H2_OK .and. all(shape(edges) == [4, 1]) .and. all(edges(:, 1) == [2, 3, 1, 2]), 'edges')
    far%kernel = TI_H2_MAXWELL
    far%wavenumber = 2
    far%rows = ti_h2_direction_space(reshape([0.0_dp, 0.0_dp, 1.0_dp], [3, 1]), TI_H2_ELECTRIC)
    far%columns = ti_h2_mesh_space(TI_H2_EDGES, corners, faces, edges=edges)
    call ti_h2_build(matrix, far, status)
    call ti_h2_matvec(matrix, [(1.0_dp, 0.0_dp)], y(:3), status)
    call check(status == TI_H2_OK .and. all(abs(y(:3)*(4*pi)/((0, 2)*4e-6_dp/3) - [1, 0, 0]) < 1e-5), 'Maxwell')
  end block

  ! Two points with a diagonal: the matrix is [[2, g], [g, 3i]].
  block
    real(dp), parameter :: g = 1/(4*pi)
    complex(dp), parameter :: exact(2, 2) = reshape([(1, 2), (3, 4), (0, 1), (5, 0)], [2, 2])
    type(ti_h2_problem) :: pair
    type(ti_h2_factorisation) :: factors
    type(ti_h2_factor_stats) :: known
    complex(dp) :: b(2, 2), got(2, 2)
    integer :: iterations
    pair%rows = ti_h2_point_space(reshape([0.0_dp, 0.0_dp, 0.0_dp, 1.0_dp, 0.0_dp, 0.0_dp], [3, 2]))
    pair%kernel = TI_H2_HELMHOLTZ
    allocate (pair%diagonal, source=[(2.0_dp, 0.0_dp), (0.0_dp, 3.0_dp)])
    b(1, :) = 2*exact(1, :) + g*exact(2, :)
    b(2, :) = g*exact(1, :) + (0, 3)*exact(2, :)
    call ti_h2_build(matrix, pair, status)
    call ti_h2_solve(matrix, b, got, status, factorisation=factors)
    call check(status == TI_H2_INVALID_ARGUMENT, 'no factorisation yet')
    call ti_h2_factorise(factors, matrix, status, 1e-9_dp)
    call ti_h2_apply_inverse(factors, b, got, status, TI_H2_TRANSPOSED)
    call check(status == TI_H2_OK .and. all(abs(got - exact) < 1e-8), 'inverse')
    call ti_h2_factorisation_stats(factors, known, status)
    call check(abs(exp(cmplx(known%log_determinant(1), known%log_determinant(2), dp)) - ((0, 6) - g**2)) < 1e-8, 'det')
    got = 0
    call ti_h2_solve(matrix, b, got, status, factorisation=factors, iterations=iterations)
    call check(status == TI_H2_OK .and. iterations == 1 .and. all(abs(got - exact) < 1e-5), 'many sides')
    call ti_h2_solve(matrix, b, got(:, :1), status, factorise=TI_H2_NEVER)
    call check(status == TI_H2_INVALID_ARGUMENT, 'too few solutions')
    call ti_h2_factorisation_free(factors)
    call ti_h2_free(matrix)
  end block

  ! Stokes's pressure of a force, whose direction the columns' factors give.
  block
    type(ti_h2_problem) :: sum
    sum%rows = ti_h2_point_space(reshape([0.0_dp, 0.0_dp, 2.0_dp], [3, 1]), trace=TI_H2_PRESSURE)
    sum%columns = ti_h2_point_space(reshape([0.0_dp, 0.0_dp, 0.0_dp], [3, 1]))
    allocate (sum%terms(1))
    sum%terms(1)%kernel = TI_H2_STOKES
    sum%terms(1)%column_factors = reshape([0, 3, 4], [3, 1, 1])
    call ti_h2_build(matrix, sum, status)
    call ti_h2_matvec(matrix, [1.0_dp], v(:1), status)
    call check(status == TI_H2_OK .and. abs(v(1)*4*pi - 1) < 1e-6, 'pressure')
    sum%terms(1)%column_factors = reshape([3, 4], [2, 1, 1])
    call ti_h2_build(matrix, sum, status, message=message)
    call check(status == TI_H2_INVALID_ARGUMENT .and. index(message, 'components') > 0, 'short factors')
    call ti_h2_free(matrix)
  end block

  call ti_h2_check_mesh(ti_h2_mesh_space(TI_H2_P0, host%points, reshape([1, 2, 3, 3, 1, 2], [3, 2])), report, status)
  call check(status == TI_H2_OK .and. report%duplicates == 1 .and. report%open_edges == 3, 'mesh check')
end program
