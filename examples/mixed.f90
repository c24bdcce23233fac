! A small BEM code of its own: Laplace's equation in the unit cube, with the potential given on
! the top and bottom and its normal derivative on the sides, by collocation at centroids.
!
!     mixed dense|library|both [m]      each face has m x m quadrilaterals
!
! All that ti-h2 adds lies between the two marks. `both` fails unless the answers agree.
module cube_bem
  implicit none
  integer, parameter :: dp = kind(1.0d0)
  real(dp), parameter :: pi = acos(-1.0_dp), tolerance = 1e-5_dp
  real(dp), allocatable :: vertices(:, :), centroids(:, :), normals(:, :)
  integer, allocatable :: panels(:, :)
  ! Whether the potential is given on a panel. Its unknown is then the derivative times the
  ! panels' width, so that all columns are alike in size.
  logical, allocatable :: fixed(:)
  real(dp) :: width

contains

  pure function cross(a, b)
    real(dp), intent(in) :: a(3), b(3)
    real(dp) :: cross(3)
    cross = cshift(a, 1)*cshift(b, 2) - cshift(a, 2)*cshift(b, 1)
  end function

  subroutine make_mesh(m)
    integer, intent(in) :: m
    integer :: face, i, j, p, axes(3)
    allocate (vertices(3, 6*(m + 1)**2), panels(4, 6*m*m), centroids(3, 6*m*m), normals(3, 6*m*m))
    width = 1.0_dp/m
    do face = 0, 5
      axes = 1 + modulo(face/2 + [0, 2 - mod(face, 2), 1 + mod(face, 2)], 3)
      do j = 0, m
        do i = 0, m
          vertices(axes, 1 + i + (m + 1)*(j + (m + 1)*face)) = [m*mod(face, 2), i, j]*width
          if (max(i, j) < m) panels(:, 1 + i + m*(j + m*face)) = i + (m + 1)*(j + (m + 1)*face) + [1, 2, m + 3, m + 2]
        end do
      end do
    end do
    do p = 1, size(panels, 2)
      associate (v => vertices(:, panels(:, p)))
        centroids(:, p) = sum(v, 2)/4
        normals(:, p) = cross(v(:, 2) - v(:, 1), v(:, 3) - v(:, 2))/width**2
      end associate
    end do
    fixed = abs(normals(3, :)) > 0.5_dp
  end subroutine

  ! The single and the double layer of panel j at centroid i, in closed form, with the jump.
  pure function layers(i, j)
    integer, intent(in) :: i, j
    real(dp) :: layers(2), a(3), b(3), t(3), h, d, angle
    integer :: c
    layers = 0
    angle = 0
    h = dot_product(centroids(:, i) - centroids(:, j), normals(:, j))
    do c = 1, 4
      a = vertices(:, panels(c, j)) - centroids(:, i)
      b = vertices(:, panels(1 + mod(c, 4), j)) - centroids(:, i)
      t = (b - a)/width
      d = dot_product(a, cross(t, normals(:, j)))
      layers(1) = layers(1) + d*log((norm2(a) + norm2(b) + width)/(norm2(a) + norm2(b) - width))
      if (abs(h) > 1e-12_dp) angle = angle + atan2(d*dot_product(b, t), d*d + h*h + abs(h)*norm2(b)) &
                                     - atan2(d*dot_product(a, t), d*d + h*h + abs(h)*norm2(a))
    end do
    layers = [layers(1) - abs(h)*angle, sign(1.0_dp, h)*angle]/(4*pi)
    if (i == j) layers(2) = 0.5_dp
  end function

  ! Green's identity is (1/2 + K) u - V q = 0. This is its coefficient of u on panel j if
  ! `potential`, and otherwise that of q times the width.
  pure real(dp) function coefficient(i, j, potential)
    integer, intent(in) :: i, j
    logical, intent(in) :: potential
    real(dp) :: both(2)
    both = layers(i, j)
    coefficient = merge(both(2), -both(1)/width, potential)
  end function

  subroutine solve_dense(given, x)
    real(dp), intent(in) :: given(:)
    real(dp), intent(out) :: x(:)
    real(dp), allocatable :: a(:, :)
    integer :: i, j, k, n
    n = size(x)
    allocate (a(n + 1, n))
    do i = 1, n
      a(:n, i) = [(coefficient(i, j, .not. fixed(j)), j=1, n)]
      a(n + 1, i) = -sum([(coefficient(i, j, fixed(j))*given(j), j=1, n)])
    end do
    do k = 1, n
      i = k - 1 + maxloc(abs(a(k, k:)), 1)
      a(:, [k, i]) = a(:, [i, k])
      do i = 1, n
        if (i /= k) a(k:, i) = a(k:, i) - a(k, i)/a(k, k)*a(k:, k)
      end do
    end do
    x = [(a(n + 1, k)/a(k, k), k=1, n)]
  end subroutine

  ! ti-h2: begin
  subroutine entry(i, j, value)
    integer, intent(in) :: i, j
    real(dp), intent(out) :: value
    value = coefficient(i, j, .not. fixed(j))
  end subroutine
  subroutine solve_compressed(given, x)
    use ti_h2
    real(dp), intent(in) :: given(:)
    real(dp), intent(out) :: x(:)
    type(ti_h2_problem) :: problem
    type(ti_h2_matrix) :: matrix
    real(dp), allocatable :: b(:)
    integer :: status
    allocate (b, mold=given)
    problem%rows = ti_h2_mesh_space(TI_H2_CENTROIDS, vertices, panels)
    problem%columns = ti_h2_mesh_space(TI_H2_P0, vertices, panels, normal=fixed, scale=merge(1.0_dp, -1/width, fixed))
    problem%jump = 0.5_dp
    call ti_h2_build(matrix, problem, status, tolerance)
    if (status == TI_H2_OK) call ti_h2_matvec(matrix, given, b, status, alpha=-1.0_dp)
    problem%columns = ti_h2_mesh_space(TI_H2_P0, vertices, panels, normal=.not. fixed, scale=merge(-1/width, 1.0_dp, fixed))
    problem%jump = 0
    problem%entry => entry
    problem%thread_safe = .true.
    if (status == TI_H2_OK) call ti_h2_build(matrix, problem, status, tolerance)
    if (status == TI_H2_OK) call ti_h2_solve(matrix, b, x, status, method=TI_H2_GMRES)
    if (status /= TI_H2_OK) print '(a)', ti_h2_message(status)
    if (status /= TI_H2_OK) error stop
    call ti_h2_free(matrix)
  end subroutine
  ! ti-h2: end
end module

program mixed
  use cube_bem
  implicit none
  character(16) :: mode, word
  real(dp), allocatable :: u(:), q(:), exact(:), dense(:), compressed(:)
  real(dp) :: difference
  integer :: m

  mode = 'both'
  word = '12'
  if (command_argument_count() > 0) call get_command_argument(1, mode)
  if (command_argument_count() > 1) call get_command_argument(2, word)
  read (word, *) m
  call make_mesh(m)
  allocate (u(6*m*m), q(6*m*m), exact(6*m*m), dense(6*m*m), compressed(6*m*m))
  ! The harmonic function x^2 - z^2 + y.
  u = centroids(1, :)**2 - centroids(3, :)**2 + centroids(2, :)
  q = width*(2*centroids(1, :)*normals(1, :) - 2*centroids(3, :)*normals(3, :) + normals(2, :))
  exact = merge(q, u, fixed)

  if (mode /= 'library') call solve_dense(merge(u, q, fixed), dense)
  if (mode /= 'library') print '(a, es9.2)', 'dense    error', norm2(dense - exact)/norm2(exact)
  if (mode /= 'dense') call solve_compressed(merge(u, q, fixed), compressed)
  if (mode /= 'dense') print '(a, es9.2)', 'library  error', norm2(compressed - exact)/norm2(exact)
  if (mode == 'both') then
    ! The matrix's condition grows like 1/h, and is about 3 m.
    difference = norm2(compressed - dense)/norm2(dense)
    print '(2(a, es9.2))', 'solutions differ by', difference, '; the bound is', 3*m*tolerance
    if (.not. difference <= 3*m*tolerance) error stop
  end if
end program
