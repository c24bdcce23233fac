! Forces within the elastic half-space z > 0, by Mindlin's solution, against its closed form.
!
! It is Kelvin's solution plus a function of x - Ry and of the depth z of x, which is a quadratic in z. So it
! takes three reflected terms, whose rows have the factors 1, z and z**2.
!
!     mindlin [N]        with N points
module half_space
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  real(dp), parameter :: nu = 0.3_dp, size_of = 1/(16*acos(-1.0_dp)*(1 - nu))
contains

  ! The part of the displacement that the surface adds, at the depth z, for the way d from the image of the force.
  pure function added(d, z) result(u)
    real(dp), intent(in) :: d(3), z
    real(dp) :: u(3, 3), r, c, soft, bend
    integer :: i, j
    r = norm2(d)
    c = d(3) - z
    soft = 4*(1 - nu)*(1 - 2*nu)/(r + d(3))
    bend = 6*c*z/r**5
    do i = 1, 2
      do j = 1, 2
        u(i, j) = d(i)*d(j)*((3 - 4*nu)/r**3 - bend - soft/(r*(r + d(3))))
      end do
      u(i, i) = u(i, i) + 1/r + 2*c*z/r**3 + soft
      u(i, 3) = d(i)*((3 - 4*nu)*(z - c)/r**3 - soft/r + bend*d(3))
      u(3, i) = d(i)*((3 - 4*nu)*(z - c)/r**3 + soft/r - bend*d(3))
    end do
    u(3, 3) = (8*(1 - nu)**2 - (3 - 4*nu))/r + ((3 - 4*nu)*d(3)**2 - 2*c*z)/r**3 + bend*d(3)**2
    u = size_of*u
  end function

  ! The coefficient of z**power in that. The library mirrors the force, which the last column undoes.
  subroutine coefficient(power, x, y, values, status)
    class(*), intent(inout) :: power
    real(dp), intent(in) :: x(:, :), y(:, :)
    real(dp), intent(out) :: values(:, :)
    integer, intent(out) :: status
    real(dp) :: u(3, 3), d(3), r
    integer :: k
    status = 0
    select type (power)
    type is (integer)
      do k = 1, size(x, 2)
        d = x(:, k) - y(:, k)
        r = norm2(d)
        if (power == 0) u = added(d, 0.0_dp)
        if (power == 1) u = (added(d, r) - added(d, -r))/(2*r)
        if (power == 2) u = (added(d, r) - 2*added(d, 0.0_dp) + added(d, -r))/(2*r**2)
        values(:, k) = [u(1, 1:2), -u(1, 3), u(2, 1:2), -u(2, 3), u(3, 1:2), -u(3, 3)]
      end do
    end select
  end subroutine

  ! The displacement at x for a force f at y.
  pure function mindlin(x, y, f) result(u)
    real(dp), intent(in) :: x(3), y(3), f(3)
    real(dp) :: u(3), r, surface(3, 3)
    surface = added(x - y*[1, 1, -1], x(3))
    u = matmul(surface, f)
    r = norm2(x - y)
    if (r > 0) u = u + size_of*((3 - 4*nu)*f + (x - y)*dot_product(x - y, f)/r**2)/r
  end function
end module

program forces
  use half_space
  use ti_h2
  implicit none
  real(dp), parameter :: step = 1e-4_dp, at(3) = [0.4_dp, -0.3_dp, 0.0_dp], source(3) = [0.0_dp, 0.0_dp, 0.5_dp]
  integer, target :: powers(3) = [0, 1, 2]
  type(ti_h2_problem) :: problem
  type(ti_h2_matrix) :: matrix
  type(ti_h2_stats) :: stats
  real(dp), allocatable :: points(:, :), f(:), u(:)
  real(dp) :: exact(3), miss(2), slopes(3, 3), way(3)
  character(240) :: text
  integer :: n, i, j, status

  n = 20000
  call get_command_argument(1, text)
  if (text /= '') read (text, *) n
  ! Points on a plane that dips from the surface.
  allocate (points(3, n), f(3*n), u(3*n))
  call random_number(points)
  call random_number(f)
  points(3, :) = 0.001_dp + 0.6_dp*points(2, :)
  f = f - 0.5_dp

  problem%rows = ti_h2_point_space(points)
  allocate (problem%terms(4))
  problem%terms(1)%kernel = TI_H2_KELVIN
  problem%terms(1)%poisson_ratio = nu
  do i = 1, 3
    associate (term => problem%terms(1 + i))
      term%kernel = TI_H2_CUSTOM
      term%kernel_function => coefficient
      term%context => powers(i)
      term%components = 3
      term%thread_safe = .true.
      term%normal = [0, 0, 1]
      if (i > 1) term%row_factors = reshape(points(3, :)**powers(i), [1, 1, n])
    end associate
  end do
  call ti_h2_build(matrix, problem, status, 1e-3_dp, message=text)
  if (status == TI_H2_OK) call ti_h2_matvec(matrix, f, u, status, message=text)
  if (status /= TI_H2_OK) print '(a)', trim(text)
  if (status /= TI_H2_OK) error stop
  call ti_h2_matrix_stats(matrix, stats, status)
  call ti_h2_free(matrix)

  miss = 0
  do i = 1, min(n, 100)
    exact = 0
    do j = 1, n
      exact = exact + mindlin(points(:, i), points(:, j), f(3*j - 2:3*j))
    end do
    miss = miss + [sum((u(3*i - 2:3*i) - exact)**2), sum(exact**2)]
  end do
  ! The closed form itself must leave the surface free of traction.
  do i = 1, 3
    way = merge(step, 0.0_dp, [1, 2, 3] == i)
    slopes(:, i) = (mindlin(at + way, source, f(1:3)) - mindlin(at - way, source, f(1:3)))/(2*step)
  end do
  exact = slopes(:, 3) + slopes(3, :) + [0, 0, 2]*nu/(1 - 2*nu)*(slopes(1, 1) + slopes(2, 2) + slopes(3, 3))
  print '(2(a, es9.2), a, i0)', 'error ', sqrt(miss(1)/miss(2)), ' traction ', norm2(exact)/norm2(slopes), &
    ' far_blocks ', stats%far_blocks
end program
