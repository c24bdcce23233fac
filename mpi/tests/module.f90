! The Fortran module on a split communicator, against a dense sum.
program test
  use mpi
  use ti_h2
  use ti_h2_mpi
  implicit none
  integer, parameter :: dp = kind(1.0d0), n = 3000
  type(ti_h2_problem) :: problem
  type(ti_h2_mpi_matrix) :: matrix
  real(dp), allocatable :: points(:, :), x(:), y(:), exact(:)
  real(dp) :: estimate
  integer, allocatable :: rows(:)
  integer :: comm, rank, ranks, status, code, i, j

  call mpi_init(code)
  call mpi_comm_rank(mpi_comm_world, rank, code)
  call mpi_comm_split(mpi_comm_world, rank/4, -rank, comm, code)
  call mpi_comm_rank(comm, rank, code)
  call mpi_comm_size(comm, ranks, code)
  allocate (points, source=reshape([(modulo(i*i*0.6180339887_dp, 1.0_dp), i=1, 3*n)], [3, n]))
  allocate (x, source=[(sin(1.0_dp*i*i), i=1, n)])
  allocate (rows, source=[(i, i=rank + 1, n, ranks)])
  allocate (y(size(rows)), exact(size(rows)))
  do i = 1, size(rows)
    exact(i) = sum([(x(j)/max(norm2(points(:, j) - points(:, rows(i))), tiny(1.0_dp)), j=1, n)], &
                   [(j /= rows(i), j=1, n)])/(4*acos(-1.0_dp))
  end do

  problem%rows = ti_h2_point_space(points)
  call ti_h2_mpi_build(matrix, comm, problem, rows, status, tolerance=1e-4_dp)
  if (status /= TI_H2_OK) error stop 'build'
  call ti_h2_mpi_matvec(matrix, x(rows), y, status)
  if (status /= TI_H2_OK .or. .not. norm2(y - exact) < 1e-4*norm2(exact)) error stop 'product'
  call ti_h2_mpi_matvec(matrix, x(rows(merge(2, 1, rank == 0):)), y, status)
  if (status /= TI_H2_INVALID_ARGUMENT) error stop 'a short x on one rank'

  allocate (problem%diagonal, source=[(cmplx(3000 + i, 0, dp), i=1, n)])
  call ti_h2_mpi_build(matrix, comm, problem, rows, status, tolerance=1e-4_dp)
  call ti_h2_mpi_solve(matrix, exact + (3000 + rows)*x(rows), y, status)
  if (status /= TI_H2_OK .or. .not. norm2(y - x(rows)) < 1e-4*norm2(x(rows))) error stop 'solve'
  call ti_h2_mpi_diagonal(matrix, y, status)
  if (status /= TI_H2_OK .or. .not. all(abs(y - (3000 + rows)) < 1e-9)) error stop 'diagonal'
  call ti_h2_mpi_diagonal(matrix, y(merge(2, 1, rank == 0):), status)
  if (status /= TI_H2_INVALID_ARGUMENT) error stop 'a short diagonal on one rank'
  call ti_h2_mpi_solve(matrix, exact(merge(2, 1, rank == 0):), y, status)
  if (status /= TI_H2_INVALID_ARGUMENT) error stop 'a short b on one rank'
  estimate = 1
  call ti_h2_mpi_estimate_error(matrix, estimate, status)
  if (status /= TI_H2_OK .or. .not. (estimate > 0 .and. estimate < 1e-4)) error stop 'estimate'
  call ti_h2_mpi_free(matrix)
  call mpi_comm_free(comm, code)
  call mpi_finalize(code)
end program
