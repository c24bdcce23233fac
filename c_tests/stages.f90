! The Fortran module: sizes, stages, the caller's memory, saving, and parts. The argument is a file that it may write.
module stages_test
  use, intrinsic :: iso_c_binding
  use ti_h2
  implicit none
  integer, parameter :: dp = kind(1.0d0), n = 900
  real(dp) :: points(3, n)
contains
  subroutine check(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (.not. holds) print '(2a)', 'failed: ', what
    if (.not. holds) error stop
  end subroutine

  subroutine entry(i, j, value)
    integer, intent(in) :: i, j
    real(dp), intent(out) :: value
    value = 20
    if (i /= j) value = 0.25_dp/acos(-1.0_dp)/norm2(points(:, i) - points(:, j))
  end subroutine
end module

program test
  use stages_test
  implicit none
  type(ti_h2_problem) :: problem, only_callbacks
  type(ti_h2_options) :: options
  type(ti_h2_plan) :: plan
  type(ti_h2_matrix) :: matrix, loaded
  type(ti_h2_factorisation) :: factors, restored
  type(ti_h2_stats) :: stats, twice
  integer(c_int8_t), allocatable, target :: workspace(:), arena(:), scratch(:), buffer(:)
  integer(c_size_t) :: bytes
  real(dp) :: x(n), y(n), again(n), exact(n), value, estimate
  character(400) :: path, message
  integer :: status, i, j

  call get_command_argument(1, path)
  points = reshape([(modulo(i*[0.8191725134_dp, 0.6710436067_dp, 0.5497004779_dp], 1.0_dp), i=1, n)], [3, n])
  x = [(sin(1.0_dp*i*i), i=1, n)]
  exact = 0
  do j = 1, n
    do i = 1, n
      call entry(i, j, value)
      exact(i) = exact(i) + value*x(j)
    end do
  end do
  problem%rows = ti_h2_point_space(points)
  options = ti_h2_default_options()
  options%tolerance = 1e-3_dp
  options%leaf_size = 16
  options%near_field = TI_H2_STORED
  call ti_h2_build(matrix, problem, status, options=options)
  call ti_h2_matrix_stats(matrix, stats, status)
  problem%columns = problem%rows
  call ti_h2_build(matrix, problem, status, options=options)
  call ti_h2_matrix_stats(matrix, twice, status)
  call check(status == TI_H2_OK .and. twice%matrix_bytes == stats%matrix_bytes, 'one space on both sides')
  problem%columns = ti_h2_point_space(points, scale=spread(1.0_dp, 1, n))
  call ti_h2_build(matrix, problem, status, options=options)
  call ti_h2_matrix_stats(matrix, twice, status)
  call check(2*twice%near_bytes > 3*stats%near_bytes, 'two spaces')
  call ti_h2_free(matrix)

  problem%entry => entry
  options%near_field = TI_H2_RECOMPUTED
  allocate (workspace(9999))
  call ti_h2_plan_create(plan, problem, status, options=options, workspace=workspace, bytes_needed=bytes)
  call check(status == TI_H2_SHORT_ARENA .and. bytes > 9999, 'a short workspace')
  call ti_h2_workspace_bytes(problem, bytes, status, options=options)
  deallocate (workspace)
  allocate (workspace(bytes + TI_H2_ALIGNMENT))
  call ti_h2_plan_create(plan, problem, status, options=options, workspace=workspace)
  call ti_h2_plan_stats(plan, stats, status)
  allocate (arena(stats%matrix_bytes + TI_H2_ALIGNMENT))
  call ti_h2_plan_build(plan, matrix, status, arena=arena(:stats%matrix_bytes - 1))
  call check(status == TI_H2_SHORT_ARENA, 'a short arena')
  call ti_h2_plan_build(plan, matrix, status, arena=arena)
  call ti_h2_plan_free(plan)
  deallocate (workspace)
  call ti_h2_scratch_bytes(matrix, bytes, status)
  call check(status == TI_H2_OK .and. bytes == stats%scratch_bytes, 'scratch')
  call ti_h2_solve_bytes(matrix, bytes, status, restart=20)
  allocate (scratch(max(bytes, stats%inspection_bytes) + TI_H2_ALIGNMENT))
  call ti_h2_matvec(matrix, x, y, status, scratch=scratch(:100))
  call check(status == TI_H2_SHORT_ARENA, 'short scratch')
  call ti_h2_matvec(matrix, x, y, status, scratch=scratch)
  call check(status == TI_H2_OK .and. norm2(y - exact) < 1e-3*norm2(exact), 'a product in stages')
  call ti_h2_estimate_error(matrix, x, estimate, status, samples=n, scratch=scratch)
  call check(status == TI_H2_OK .and. abs(estimate*norm2(exact)/norm2(y - exact) - 1) < 0.2, 'the error for x')
  call ti_h2_estimate_error(matrix, x(2:), estimate, status)
  call check(status == TI_H2_INVALID_ARGUMENT, 'a short x')
  again = 0
  call ti_h2_solve(matrix, y, again, status, restart=20, scratch=scratch)
  call check(status == TI_H2_OK .and. norm2(again - x) < 1e-4*norm2(x), 'a solve in scratch')

  call ti_h2_save(matrix, status, buffer=buffer)
  call ti_h2_load(loaded, status, buffer=buffer, message=message)
  call check(status == TI_H2_INVALID_ARGUMENT .and. index(message, 'callback') > 0, 'no callback')
  only_callbacks%entry => entry
  call ti_h2_load(loaded, status, buffer=buffer(:999), problem=only_callbacks)
  call check(status == TI_H2_FORMAT, 'cut short')
  call ti_h2_save(matrix, status, path)
  call ti_h2_load(loaded, status, path, problem=only_callbacks)
  call ti_h2_matvec(loaded, x, again, status)
  call check(status == TI_H2_OK .and. all(abs(again - y) <= 0), 'a loaded matrix')
  call ti_h2_load(loaded, status)
  call check(status == TI_H2_INVALID_ARGUMENT, 'nothing to load')

  call ti_h2_factorisation_bytes(loaded, bytes, status)
  allocate (workspace(4*bytes))
  call ti_h2_factorise(factors, loaded, status, arena=workspace)
  call ti_h2_factorisation_save(factors, status, buffer=buffer)
  call ti_h2_factorisation_load(restored, status, buffer=buffer)
  call ti_h2_apply_inverse(restored, y, again, status)
  call check(status == TI_H2_OK .and. norm2(again - x) < 0.1*norm2(x), 'a loaded factorisation')
  call ti_h2_factorisation_free(factors)
  call ti_h2_factorisation_free(restored)
  call ti_h2_free(loaded)
  call ti_h2_free(matrix)

  block
    type(ti_h2_layout) :: layout
    type(ti_h2_error) :: error
    options%parts = 2
    call ti_h2_build(matrix, problem, status, options=options)
    status = ti_h2_part_layout(ti_h2_handle(matrix), TI_H2_PLAIN, layout, c_sizeof(layout), error)
    call check(status == TI_H2_OK .and. layout%y_count > 0 .and. ti_h2_best_simd() >= TI_H2_PORTABLE, 'a part')
    call ti_h2_free(matrix)
  end block
end program
