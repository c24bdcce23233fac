! ti-h2 for Fortran 2008. Compile this file with your program, and link libti_h2.
! docs/reference.md is the manual.
!
! Module ti_h2 is the one to use: it takes Fortran's own arrays, counts from 1, and checks their
! shapes. The two before it are its inner parts; the first mirrors ti_h2.h.
module ti_h2_c
  use, intrinsic :: iso_c_binding
  implicit none
  public

  integer(c_int), parameter :: TI_H2_ALIGNMENT = 64, TI_H2_POINTS = 0, TI_H2_QUADRATURE = 1
  integer(c_int), parameter :: TI_H2_P0 = 2, TI_H2_P1 = 3, TI_H2_Q1 = 4, TI_H2_CENTROIDS = 5
  integer(c_int), parameter :: TI_H2_NODES = 6, TI_H2_VALUE = 0, TI_H2_NORMAL = 1, TI_H2_MIXED = 2
  integer(c_int), parameter :: TI_H2_COMBINED = 3, TI_H2_GRADIENT = 4, TI_H2_LAPLACE = 0
  integer(c_int), parameter :: TI_H2_HELMHOLTZ = 1, TI_H2_YUKAWA = 2, TI_H2_KELVIN = 3
  integer(c_int), parameter :: TI_H2_STOKES = 4, TI_H2_CUSTOM = 5, TI_H2_AUTO = 0
  integer(c_int), parameter :: TI_H2_ADAPTIVE = 0, TI_H2_FIXED = 1, TI_H2_STORED = 1
  integer(c_int), parameter :: TI_H2_RECOMPUTED = 2, TI_H2_PORTABLE = 1, TI_H2_AVX2 = 2
  integer(c_int), parameter :: TI_H2_AVX512 = 3, TI_H2_PLAIN = 0, TI_H2_TRANSPOSED = 1
  integer(c_int), parameter :: TI_H2_ADJOINT = 2, TI_H2_CG = 1, TI_H2_GMRES = 2
  integer(c_int), parameter :: TI_H2_ZERO_AREA = 1, TI_H2_DUPLICATE = 2, TI_H2_FLIPPED = 4
  integer(c_int), parameter :: TI_H2_BEGIN = 0, TI_H2_NEAR = 1, TI_H2_FINISH = 2, TI_H2_OK = 0
  integer(c_int), parameter :: TI_H2_NULL_POINTER = 1, TI_H2_INVALID_ARGUMENT = 2
  integer(c_int), parameter :: TI_H2_NOT_FINITE = 3, TI_H2_INDEX_OUT_OF_RANGE = 4
  integer(c_int), parameter :: TI_H2_OVERFLOW = 5, TI_H2_SHORT_ARENA = 6, TI_H2_MISALIGNED = 7
  integer(c_int), parameter :: TI_H2_STRUCT_SIZE = 8, TI_H2_OUT_OF_MEMORY = 9
  integer(c_int), parameter :: TI_H2_UNSUPPORTED = 10, TI_H2_TOLERANCE = 11
  integer(c_int), parameter :: TI_H2_NOT_CONVERGED = 12, TI_H2_CALLBACK = 13, TI_H2_CANCELLED = 14
  integer(c_int), parameter :: TI_H2_KERNEL = 15, TI_H2_INTERNAL = 16, TI_H2_COMMUNICATION = 17

  type, bind(c) :: c_space
    integer(c_size_t) :: size
    integer(c_int32_t) :: kind, trace
    integer(c_size_t) :: dimension, point_count
    type(c_ptr) :: x, y, z
    integer(c_size_t) :: point_stride, count
    type(c_ptr) :: indices
    integer(c_int32_t) :: index_bytes, index_base
    integer(c_size_t) :: corners, face_stride, corner_stride
    type(c_ptr) :: normal_x, normal_y, normal_z
    integer(c_size_t) :: normal_stride
    type(c_ptr) :: weights, traces, scale
    real(c_double) :: factor(2)
  end type

  type, bind(c) :: c_mirror
    real(c_double) :: normal(3), offset, coefficient(2)
  end type

  type, bind(c) :: c_problem
    integer(c_size_t) :: size
    type(c_ptr) :: rows, columns
    integer(c_int32_t) :: kernel, callback_base
    real(c_double) :: wavenumber(2), modulus, poisson_ratio, jump
    type(c_funptr) :: entry, block, kernel_function
    type(c_ptr) :: context
    integer(c_int32_t) :: thread_safe, symmetric, components, is_complex
    type(c_ptr) :: diagonal
    integer(c_size_t) :: sparse_count
    type(c_ptr) :: sparse_rows, sparse_columns, sparse_values
    integer(c_int32_t) :: sparse_index_bytes, sparse_index_base
    integer(c_size_t) :: mirror_count
    type(c_ptr) :: mirrors
  end type

  type, bind(c) :: c_options
    integer(c_size_t) :: size
    real(c_double) :: tolerance
    integer(c_size_t) :: threads
    integer(c_int32_t) :: near_field, simd
    integer(c_size_t) :: products, leaf_size
    type(c_funptr) :: parallel_for
    type(c_ptr) :: parallel_context
    type(c_funptr) :: progress
    type(c_ptr) :: progress_context, workspace
    integer(c_size_t) :: workspace_bytes
    type(c_ptr) :: arena
    integer(c_size_t) :: arena_bytes
    integer(c_int32_t) :: accuracy, degree
    real(c_double) :: eta, c_rk
    integer(c_int64_t) :: max_level
    integer(c_int32_t) :: regular_order, singular_order
    integer(c_size_t) :: part, parts
  end type

  type, bind(c) :: c_product
    integer(c_size_t) :: size
    integer(c_int64_t) :: op
    real(c_double) :: alpha(2), beta(2)
    integer(c_size_t) :: vectors, x_stride, y_stride
    type(c_ptr) :: scratch
    integer(c_size_t) :: scratch_bytes
  end type

  type, bind(c) :: c_solver
    integer(c_size_t) :: size
    real(c_double) :: tolerance
    integer(c_size_t) :: max_iterations, restart
    integer(c_int64_t) :: method
    integer(c_int32_t) :: precondition, guess
    type(c_funptr) :: progress
    type(c_ptr) :: progress_context, scratch
    integer(c_size_t) :: scratch_bytes
  end type

  type, bind(c) :: c_error
    integer(c_size_t) :: bytes_needed
    integer(c_int) :: status
    character(kind=c_char) :: message(240)
  end type

  type, bind(c) :: c_convergence
    integer(c_size_t) :: iterations
    real(c_double) :: residual
  end type

  type, bind(c) :: c_stats
    integer(c_size_t) :: rows, columns, doubles, is_complex, matrix_bytes, scratch_bytes
    integer(c_size_t) :: inspection_bytes, leaf_bytes, transfer_bytes, near_bytes, coupling_bytes
    integer(c_size_t) :: max_level, degree, rank, near_entries, far_blocks, distinct_couplings
    integer(c_size_t) :: flops
  end type

  type, bind(c) :: c_mesh_report
    integer(c_size_t) :: zero_area, duplicates, open_edges, nonmanifold_edges, misoriented_edges
    integer(c_size_t) :: components, unorientable, flipped
    real(c_double) :: area, volume
  end type

  interface
    integer(c_int) function c_space_init(space, size) bind(c, name='ti_h2_space_init')
      import
      type(c_space), intent(out) :: space
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_problem_init(problem, size) bind(c, name='ti_h2_problem_init')
      import
      type(c_problem), intent(out) :: problem
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_options_init(options, size) bind(c, name='ti_h2_options_init')
      import
      type(c_options), intent(out) :: options
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_product_init(product, size) bind(c, name='ti_h2_product_init')
      import
      type(c_product), intent(out) :: product
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_solver_init(solver, size) bind(c, name='ti_h2_solver_init')
      import
      type(c_solver), intent(out) :: solver
      integer(c_size_t), value :: size
    end function
    integer(c_int) function c_build(problem, options, matrix, error) bind(c, name='ti_h2_build')
      import
      type(c_problem), intent(in) :: problem
      type(c_options), intent(in) :: options
      type(c_ptr), intent(inout) :: matrix
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_matvec(matrix, product, x, y, error) bind(c, name='ti_h2_matvec')
      import
      type(c_ptr), value :: matrix, x, y
      type(c_product), intent(in) :: product
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_solve(matrix, solver, b, x, convergence, error) &
        bind(c, name='ti_h2_solve')
      import
      type(c_ptr), value :: matrix, b, x
      type(c_solver), intent(in) :: solver
      type(c_convergence), intent(inout) :: convergence
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_estimate_error(matrix, x, samples, estimate, scratch, bytes, error) &
        bind(c, name='ti_h2_estimate_error')
      import
      type(c_ptr), value :: matrix, x, scratch
      integer(c_size_t), value :: samples, bytes
      real(c_double), intent(inout) :: estimate
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_diagonal(matrix, diagonal, scratch, bytes, error) &
        bind(c, name='ti_h2_diagonal')
      import
      type(c_ptr), value :: matrix, diagonal, scratch
      integer(c_size_t), value :: bytes
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_matrix_stats(matrix, stats, size, error) &
        bind(c, name='ti_h2_matrix_stats')
      import
      type(c_ptr), value :: matrix
      type(c_stats), intent(inout) :: stats
      integer(c_size_t), value :: size
      type(c_error), intent(out) :: error
    end function
    integer(c_int) function c_check_mesh(space, report, size, flags, workspace, bytes, error) &
        bind(c, name='ti_h2_check_mesh')
      import
      type(c_space), intent(in) :: space
      type(c_mesh_report), intent(inout) :: report
      integer(c_size_t), value :: size, bytes
      type(c_ptr), value :: flags, workspace
      type(c_error), intent(out) :: error
    end function
    type(c_ptr) function c_status_message(status) bind(c, name='ti_h2_status_message')
      import
      integer(c_int), value :: status
    end function
    subroutine c_free(matrix) bind(c, name='ti_h2_free')
      import
      type(c_ptr), value :: matrix
    end subroutine
  end interface
end module

! Descriptions of a problem, and their translation to C.
module ti_h2_types
  use, intrinsic :: iso_fortran_env, only: int32, int64
  use ti_h2_c
  implicit none
  public
  private :: int32, int64, mesh_32, mesh_64, set_traces, call_entry, call_block, call_kernel, describe_space

  ! Rows or columns. It holds its own copy of what it was made from.
  type :: ti_h2_space
    private
    integer :: kind = -1, trace = TI_H2_VALUE, base = 1
    complex(c_double) :: factor = 0
    real(c_double), allocatable :: points(:, :), normals(:, :), weights(:), scale(:)
    integer(c_int64_t), allocatable :: indices(:, :)
    integer(c_int32_t), allocatable :: traces(:)
  end type

  abstract interface
    ! One real entry. A value that is not finite ends the build.
    subroutine ti_h2_entry(i, j, value)
      import
      integer, intent(in) :: i, j
      real(c_double), intent(out) :: value
    end subroutine
    ! values(:, i, j) are the doubles of one entry. A status other than 0 ends the build.
    subroutine ti_h2_block(context, rows, columns, values, status)
      import
      class(*), intent(inout) :: context
      integer, intent(in) :: rows(:), columns(:)
      real(c_double), intent(out) :: values(:, :, :)
      integer, intent(out) :: status
    end subroutine
    ! values(:, k) are the doubles of the kernel between x(:, k) and y(:, k).
    subroutine ti_h2_kernel_function(context, x, y, values, status)
      import
      class(*), intent(inout) :: context
      real(c_double), intent(in) :: x(:, :), y(:, :)
      real(c_double), intent(out) :: values(:, :)
      integer, intent(out) :: status
    end subroutine
    ! Returns whether to go on.
    logical function ti_h2_progress(stage, fraction)
      import
      character(*), intent(in) :: stage
      real(c_double), intent(in) :: fraction
    end function
  end interface

  ! The fields mean what those of ti_h2_problem mean in C. Whatever is not set is left out.
  type :: ti_h2_problem
    type(ti_h2_space) :: rows, columns
    integer :: kernel = TI_H2_LAPLACE, components = 1
    complex(c_double) :: wavenumber = 0
    real(c_double) :: modulus = 1, poisson_ratio = 0, jump = 0
    procedure(ti_h2_entry), pointer, nopass :: entry => null()
    procedure(ti_h2_block), pointer, nopass :: block => null()
    procedure(ti_h2_kernel_function), pointer, nopass :: kernel_function => null()
    class(*), pointer :: context => null()
    logical :: thread_safe = .false., symmetric = .false., is_complex = .false.
    ! For a real matrix, the imaginary parts must be 0.
    complex(c_double), allocatable :: diagonal(:), sparse_values(:)
    integer(c_int64_t), allocatable :: sparse_rows(:), sparse_columns(:)
    type(c_mirror), allocatable :: mirrors(:)
  end type

  ! What callbacks need, for as long as a matrix lives.
  type :: callbacks
    procedure(ti_h2_entry), pointer, nopass :: entry => null()
    procedure(ti_h2_block), pointer, nopass :: block => null()
    procedure(ti_h2_kernel_function), pointer, nopass :: kernel_function => null()
    procedure(ti_h2_progress), pointer, nopass :: progress => null()
    class(*), pointer :: context => null()
    integer :: doubles = 1, no_context = 0
  end type

  ! A problem as C sees it. It points into the problem and into itself.
  type :: description
    type(c_problem) :: problem
    type(c_options) :: options
    type(c_space) :: spaces(2)
    real(c_double), allocatable :: diagonal(:), sparse_values(:)
  end type

  ! A mesh of vertices(dimension, n) and faces(corners, m); pass transpose(...) of an (n, 3) array.
  interface ti_h2_mesh_space
    module procedure mesh_32, mesh_64
  end interface

contains

  ! `normal` tells per unknown whether it takes the derivative; `factor` goes with TI_H2_COMBINED.
  subroutine set_traces(space, trace, normal, scale, factor)
    type(ti_h2_space), intent(inout) :: space
    integer, intent(in), optional :: trace
    logical, intent(in), optional :: normal(:)
    real(c_double), intent(in), optional :: scale(:)
    complex(c_double), intent(in), optional :: factor
    if (present(normal)) space%trace = TI_H2_MIXED
    if (present(normal)) space%traces = merge(1, 0, normal)
    if (present(trace)) space%trace = trace
    if (present(scale)) space%scale = scale
    if (present(factor)) space%factor = factor
  end subroutine

  function mesh_64(kind, vertices, faces, trace, normal, scale, factor, base) result(space)
    integer, intent(in) :: kind
    real(c_double), intent(in) :: vertices(:, :)
    integer(int64), intent(in) :: faces(:, :)
    integer, intent(in), optional :: trace, base
    logical, intent(in), optional :: normal(:)
    real(c_double), intent(in), optional :: scale(:)
    complex(c_double), intent(in), optional :: factor
    type(ti_h2_space) :: space
    space = ti_h2_point_space(vertices, trace=trace, normal=normal, scale=scale, factor=factor)
    space%kind = kind
    space%indices = faces
    if (present(base)) space%base = base
  end function

  function mesh_32(kind, vertices, faces, trace, normal, scale, factor, base) result(space)
    integer, intent(in) :: kind
    real(c_double), intent(in) :: vertices(:, :)
    integer(int32), intent(in) :: faces(:, :)
    integer, intent(in), optional :: trace, base
    logical, intent(in), optional :: normal(:)
    real(c_double), intent(in), optional :: scale(:)
    complex(c_double), intent(in), optional :: factor
    type(ti_h2_space) :: space
    space = mesh_64(kind, vertices, int(faces, int64), trace, normal, scale, factor, base)
  end function

  ! An unknown per point; or, with weights and starts, unknown i is the weighted sum over the
  ! points starts(i) to starts(i + 1) - 1.
  function ti_h2_point_space(points, normals, weights, starts, trace, normal, scale, factor) result(space)
    real(c_double), intent(in) :: points(:, :)
    real(c_double), intent(in), optional :: normals(:, :), weights(:), scale(:)
    integer, intent(in), optional :: starts(:), trace
    logical, intent(in), optional :: normal(:)
    complex(c_double), intent(in), optional :: factor
    type(ti_h2_space) :: space
    space%kind = merge(TI_H2_QUADRATURE, TI_H2_POINTS, present(starts) .or. present(weights))
    allocate (space%points(size(points, 1), size(points, 2)))
    space%points = points
    if (present(normals)) space%normals = normals
    if (present(weights)) space%weights = weights
    if (present(starts)) space%indices = reshape(starts, [1, size(starts)])
    call set_traces(space, trace, normal, scale, factor)
  end function

  ! Separate coordinate arrays as one of shape (3, n), or (2, n).
  pure function ti_h2_xyz(x, y, z) result(points)
    real(c_double), intent(in) :: x(:), y(size(x))
    real(c_double), intent(in), optional :: z(size(x))
    real(c_double), allocatable :: points(:, :)
    allocate (points(merge(3, 2, present(z)), size(x)))
    points(1, :) = x
    points(2, :) = y
    if (present(z)) points(3, :) = z
  end function

  integer(c_int) function call_entry(data, i, j, value) bind(c, name='')
    type(c_ptr), value :: data
    integer(c_int64_t), value :: i, j
    real(c_double), intent(out) :: value
    type(callbacks), pointer :: host
    call c_f_pointer(data, host)
    call host%entry(int(i), int(j), value)
    call_entry = 0
  end function

  integer(c_int) function call_block(data, m, rows, n, columns, values) bind(c, name='')
    type(c_ptr), value :: data, values
    integer(c_size_t), value :: m, n
    integer(c_int64_t), intent(in) :: rows(m), columns(n)
    type(callbacks), pointer :: host
    real(c_double), pointer :: block(:, :, :)
    integer :: status
    call c_f_pointer(data, host)
    call c_f_pointer(values, block, [host%doubles, int(m), int(n)])
    call host%block(host%context, int(rows), int(columns), block, status)
    call_block = status
  end function

  integer(c_int) function call_kernel(data, count, x, y, values) bind(c, name='')
    type(c_ptr), value :: data, values
    integer(c_size_t), value :: count
    real(c_double), intent(in) :: x(3, count), y(3, count)
    type(callbacks), pointer :: host
    real(c_double), pointer :: table(:, :)
    integer :: status
    call c_f_pointer(data, host)
    call c_f_pointer(values, table, [host%doubles, int(count)])
    call host%kernel_function(host%context, x, y, table, status)
    call_kernel = status
  end function

  integer(c_int) function call_progress(data, stage, fraction) bind(c, name='')
    type(c_ptr), value :: data
    character(kind=c_char), intent(in) :: stage(*)
    real(c_double), value :: fraction
    type(callbacks), pointer :: host
    call c_f_pointer(data, host)
    call_progress = merge(0, 1, host%progress(trim(text(stage)), fraction))
  end function

  pure character(240) function text(characters)
    character(kind=c_char), intent(in) :: characters(*)
    integer :: k
    text = ''
    do k = 1, len(text)
      if (characters(k) == c_null_char) exit
      text(k:k) = characters(k)
    end do
  end function

  ! Sets `defect` if arrays do not fit together, and returns the number of unknowns.
  integer function describe_space(space, c, defect) result(unknowns)
    type(ti_h2_space), intent(in), target :: space
    type(c_space), intent(out) :: c
    character(*), intent(inout) :: defect
    unknowns = c_space_init(c, c_sizeof(c))
    if (.not. allocated(space%points)) defect = 'a space is not set'
    if (.not. allocated(space%points)) return
    c%kind = space%kind
    c%trace = space%trace
    c%dimension = size(space%points, 1)
    c%point_count = size(space%points, 2)
    c%index_bytes = 8
    c%index_base = space%base
    c%factor = [real(space%factor), aimag(space%factor)]
    if (size(space%points) > 0) c%x = c_loc(space%points)
    if (allocated(space%indices)) then
      c%corners = size(space%indices, 1)
      c%count = max(0, size(space%indices, 2) - merge(1, 0, c%kind == TI_H2_QUADRATURE))
      if (size(space%indices) > 0) c%indices = c_loc(space%indices)
    end if
    unknowns = int(merge(c%count, c%point_count, any(c%kind == [TI_H2_QUADRATURE, TI_H2_P0, TI_H2_CENTROIDS])))
    if (c%trace == TI_H2_GRADIENT) unknowns = unknowns*size(space%points, 1)
    if (allocated(space%normals)) then
      if (any(shape(space%normals) /= shape(space%points))) defect = 'normals are not shaped like points'
      if (size(space%normals) > 0) c%normal_x = c_loc(space%normals)
    end if
    if (allocated(space%weights)) then
      if (size(space%weights) /= c%point_count) defect = 'weights are not one per point'
      if (.not. allocated(space%indices)) defect = 'weights need starts'
      if (size(space%weights) > 0) c%weights = c_loc(space%weights)
    end if
    if (allocated(space%traces)) then
      if (size(space%traces) /= unknowns) defect = 'normal is not one flag per unknown'
      if (size(space%traces) > 0) c%traces = c_loc(space%traces)
    end if
    if (allocated(space%scale)) then
      if (size(space%scale) /= unknowns) defect = 'scale is not one factor per unknown'
      if (size(space%scale) > 0) c%scale = c_loc(space%scale)
    end if
  end function

  ! The doubles of some numbers: both parts, or only the real one.
  subroutine lay_out(numbers, is_complex, doubles, defect)
    complex(c_double), intent(in) :: numbers(:)
    logical, intent(in) :: is_complex
    real(c_double), allocatable, intent(out) :: doubles(:)
    character(*), intent(inout) :: defect
    if (is_complex) doubles = transfer(numbers, [0.0_c_double], 2*size(numbers))
    if (.not. is_complex) doubles = real(numbers)
    if (.not. is_complex .and. any(abs(aimag(numbers)) > 0)) defect = 'complex numbers are added to a real matrix'
  end subroutine

  ! Translates a problem, and fills in `host`. `defect` stays blank if all is well.
  subroutine describe(problem, c, host, defect, tolerance, options, progress)
    type(ti_h2_problem), intent(in), target :: problem
    type(description), intent(out), target :: c
    type(callbacks), intent(inout), target :: host
    character(*), intent(out) :: defect
    real(c_double), intent(in), optional :: tolerance
    type(c_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    integer :: unknowns, components
    logical :: is_complex
    defect = ''
    unknowns = c_problem_init(c%problem, c_sizeof(c%problem)) + c_options_init(c%options, c_sizeof(c%options))
    unknowns = describe_space(problem%rows, c%spaces(1), defect)
    c%problem%rows = c_loc(c%spaces(1))
    if (allocated(problem%columns%points)) then
      unknowns = min(unknowns, describe_space(problem%columns, c%spaces(2), defect))
      c%problem%columns = c_loc(c%spaces(2))
    end if
    components = merge(3, 1, any(problem%kernel == [TI_H2_KELVIN, TI_H2_STOKES]))
    if (problem%kernel == TI_H2_CUSTOM) components = problem%components
    is_complex = problem%kernel == TI_H2_HELMHOLTZ .or. (problem%kernel == TI_H2_CUSTOM .and. problem%is_complex)
    host%doubles = components**2*merge(2, 1, is_complex)
    host%entry => problem%entry
    host%block => problem%block
    host%kernel_function => problem%kernel_function
    host%context => host%no_context
    if (associated(problem%context)) host%context => problem%context
    if (associated(host%entry) .and. host%doubles > 1) defect = 'complex or 3 x 3 entries need the callback block, not entry'
    associate (p => c%problem)
      if (associated(host%entry)) p%entry = c_funloc(call_entry)
      if (associated(host%block)) p%block = c_funloc(call_block)
      if (associated(host%kernel_function)) p%kernel_function = c_funloc(call_kernel)
      p%context = c_loc(host)
      p%callback_base = 1
      p%kernel = problem%kernel
      p%wavenumber = [real(problem%wavenumber), aimag(problem%wavenumber)]
      p%modulus = problem%modulus
      p%poisson_ratio = problem%poisson_ratio
      p%jump = problem%jump
      p%thread_safe = merge(1, 0, problem%thread_safe)
      p%symmetric = merge(1, 0, problem%symmetric)
      p%components = problem%components
      p%is_complex = merge(1, 0, is_complex)
      if (allocated(problem%diagonal)) then
        if (size(problem%diagonal) /= unknowns*components) defect = 'diagonal has the wrong length'
        call lay_out(problem%diagonal, is_complex, c%diagonal, defect)
        if (size(c%diagonal) > 0) p%diagonal = c_loc(c%diagonal)
      end if
      if (allocated(problem%sparse_values)) p%sparse_count = size(problem%sparse_values)
      if (p%sparse_count > 0 .and. allocated(problem%sparse_rows) .and. allocated(problem%sparse_columns)) then
        if (any([size(problem%sparse_rows), size(problem%sparse_columns)] /= p%sparse_count)) &
          defect = 'sparse_rows, sparse_columns and sparse_values differ in length'
        call lay_out(problem%sparse_values, is_complex, c%sparse_values, defect)
        p%sparse_rows = c_loc(problem%sparse_rows)
        p%sparse_columns = c_loc(problem%sparse_columns)
        p%sparse_values = c_loc(c%sparse_values)
        p%sparse_index_bytes = 8
        p%sparse_index_base = 1
      end if
      if (allocated(problem%mirrors)) p%mirror_count = size(problem%mirrors)
      if (p%mirror_count > 0) p%mirrors = c_loc(problem%mirrors)
    end associate
    if (present(options)) c%options = options
    if (present(tolerance)) c%options%tolerance = tolerance
    if (present(progress)) then
      host%progress => progress
      c%options%progress = c_funloc(call_progress)
      c%options%progress_context = c_loc(host)
    end if
  end subroutine

  ! Hands on an outcome: the `defect` that this module found, if any, or else C's `error`.
  subroutine conclude(defect, error, status, message)
    character(*), intent(in) :: defect
    type(c_error), intent(in) :: error
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    status = TI_H2_INVALID_ARGUMENT
    if (defect == '') status = error%status
    if (present(message)) message = defect
    if (present(message) .and. defect == '') message = text(error%message)
  end subroutine

  ! Checks the mesh of a space. `flags` gets TI_H2_ZERO_AREA and the like, for each face.
  subroutine ti_h2_check_mesh(space, report, status, flags, message)
    type(ti_h2_space), intent(in), target :: space
    type(c_mesh_report), intent(inout) :: report
    integer, intent(out) :: status
    integer, allocatable, intent(out), optional :: flags(:)
    character(*), intent(out), optional :: message
    integer(c_int8_t), allocatable, target :: bytes(:)
    type(c_space) :: c
    type(c_error) :: error
    character(80) :: defect
    defect = ''
    status = describe_space(space, c, defect)
    allocate (bytes(c%count + 1))
    if (defect == '') status = c_check_mesh(c, report, c_sizeof(report), c_loc(bytes), c_null_ptr, 0_c_size_t, error)
    call conclude(defect, error, status, message)
    if (present(flags) .and. status == TI_H2_OK) flags = bytes(:c%count)
  end subroutine

  ! A product of arrays whose columns are vectors. `defect` tells if they do not have `rows` and
  ! `columns` numbers, as they must for a plain product.
  type(c_product) function describe_product(x_shape, y_shape, rows, columns, defect, op, alpha, beta) result(product)
    integer, intent(in) :: x_shape(2), y_shape(2), rows, columns
    character(*), intent(inout) :: defect
    integer, intent(in), optional :: op
    complex(c_double), intent(in) :: alpha, beta
    if (c_product_init(product, c_sizeof(product)) /= TI_H2_OK) defect = 'this module is newer than the library'
    if (present(op)) product%op = op
    product%alpha = [real(alpha), aimag(alpha)]
    product%beta = [real(beta), aimag(beta)]
    product%vectors = x_shape(2)
    if (x_shape(1) /= merge(columns, rows, product%op == TI_H2_PLAIN)) defect = 'x has the wrong length'
    if (y_shape(1) /= merge(rows, columns, product%op == TI_H2_PLAIN)) defect = 'y has the wrong length'
    if (x_shape(2) /= y_shape(2)) defect = 'x and y hold different numbers of vectors'
  end function

  pure function real_factors(alpha, beta) result(factors)
    real(c_double), intent(in), optional :: alpha, beta
    complex(c_double) :: factors(2)
    factors = [1, 0]
    if (present(alpha)) factors(1) = alpha
    if (present(beta)) factors(2) = beta
  end function

  pure function complex_factors(alpha, beta) result(factors)
    complex(c_double), intent(in), optional :: alpha, beta
    complex(c_double) :: factors(2)
    factors = [1, 0]
    if (present(alpha)) factors(1) = alpha
    if (present(beta)) factors(2) = beta
  end function
end module

module ti_h2
  use ti_h2_types, ti_h2_options => c_options, ti_h2_stats => c_stats, ti_h2_mirror => c_mirror, &
    ti_h2_mesh_report => c_mesh_report
  implicit none
  private

  public :: TI_H2_ALIGNMENT, TI_H2_POINTS, TI_H2_QUADRATURE, TI_H2_P0, TI_H2_P1, TI_H2_Q1
  public :: TI_H2_CENTROIDS, TI_H2_NODES, TI_H2_VALUE, TI_H2_NORMAL, TI_H2_MIXED, TI_H2_COMBINED
  public :: TI_H2_GRADIENT, TI_H2_LAPLACE, TI_H2_HELMHOLTZ, TI_H2_YUKAWA, TI_H2_KELVIN
  public :: TI_H2_STOKES, TI_H2_CUSTOM, TI_H2_AUTO, TI_H2_ADAPTIVE, TI_H2_FIXED, TI_H2_STORED
  public :: TI_H2_RECOMPUTED, TI_H2_PORTABLE, TI_H2_AVX2, TI_H2_AVX512, TI_H2_PLAIN
  public :: TI_H2_TRANSPOSED, TI_H2_ADJOINT, TI_H2_CG, TI_H2_GMRES, TI_H2_ZERO_AREA
  public :: TI_H2_DUPLICATE, TI_H2_FLIPPED, TI_H2_BEGIN, TI_H2_NEAR, TI_H2_FINISH, TI_H2_OK
  public :: TI_H2_NULL_POINTER, TI_H2_INVALID_ARGUMENT, TI_H2_NOT_FINITE, TI_H2_INDEX_OUT_OF_RANGE
  public :: TI_H2_OVERFLOW, TI_H2_SHORT_ARENA, TI_H2_MISALIGNED, TI_H2_STRUCT_SIZE
  public :: TI_H2_OUT_OF_MEMORY, TI_H2_UNSUPPORTED, TI_H2_TOLERANCE, TI_H2_NOT_CONVERGED
  public :: TI_H2_CALLBACK, TI_H2_CANCELLED, TI_H2_KERNEL, TI_H2_INTERNAL, TI_H2_COMMUNICATION
  public :: ti_h2_space, ti_h2_problem, ti_h2_options, ti_h2_stats, ti_h2_mirror, ti_h2_mesh_report
  public :: ti_h2_entry, ti_h2_block, ti_h2_kernel_function, ti_h2_progress
  public :: ti_h2_mesh_space, ti_h2_point_space, ti_h2_xyz, ti_h2_check_mesh, ti_h2_default_options
  public :: ti_h2_build, ti_h2_matvec, ti_h2_solve, ti_h2_diagonal, ti_h2_estimate_error
  public :: ti_h2_matrix_stats, ti_h2_message, ti_h2_free

  ! Assignment does not copy a matrix: free only one of two that are equal.
  type, public :: ti_h2_matrix
    private
    type(c_ptr) :: handle = c_null_ptr
    type(callbacks), pointer :: host => null()
    ! The lengths of y and x in a plain product.
    integer :: rows = 0, columns = 0
    logical :: is_complex = .false.
  end type

  ! y = alpha op(A) x + beta y, for real or complex vectors, or arrays with a vector per column.
  interface ti_h2_matvec
    module procedure real_vector, real_vectors, complex_vector, complex_vectors
  end interface
  ! A x = b. The optional arguments are the fields of ti_h2_solver in C, and how it went.
  interface ti_h2_solve
    module procedure real_solve, complex_solve
  end interface
  interface ti_h2_diagonal
    module procedure real_diagonal, complex_diagonal
  end interface

contains

  type(ti_h2_options) function ti_h2_default_options() result(options)
    if (c_options_init(options, c_sizeof(options)) /= TI_H2_OK) options%size = 0
  end function

  ! What a status means, in a few words. The argument `message` of a call tells its own cause.
  function ti_h2_message(status)
    integer, intent(in) :: status
    character(:), allocatable :: ti_h2_message
    character(kind=c_char), pointer :: characters(:)
    call c_f_pointer(c_status_message(status), characters, [240])
    ti_h2_message = trim(text(characters))
  end function

  ! Builds a matrix. On success, what `matrix` held before is freed.
  subroutine ti_h2_build(matrix, problem, status, tolerance, options, progress, message)
    type(ti_h2_matrix), intent(inout) :: matrix
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    type(description), target :: c
    type(ti_h2_matrix) :: new
    type(ti_h2_stats) :: stats
    type(c_error) :: error
    character(80) :: defect
    allocate (new%host)
    call describe(problem, c, new%host, defect, tolerance, options, progress)
    if (defect == '') status = c_build(c%problem, c%options, new%handle, error)
    call conclude(defect, error, status, message)
    if (status == TI_H2_OK) call ti_h2_matrix_stats(new, stats, status)
    if (status /= TI_H2_OK) call ti_h2_free(new)
    if (status /= TI_H2_OK) return
    new%rows = int(stats%rows*stats%doubles/(1 + stats%is_complex))
    new%columns = int(stats%columns*stats%doubles/(1 + stats%is_complex))
    new%is_complex = stats%is_complex /= 0
    call ti_h2_free(matrix)
    matrix = new
  end subroutine

  subroutine ti_h2_free(matrix)
    type(ti_h2_matrix), intent(inout) :: matrix
    call c_free(matrix%handle)
    if (associated(matrix%host)) deallocate (matrix%host)
    matrix%handle = c_null_ptr
  end subroutine

  subroutine ti_h2_matrix_stats(matrix, stats, status)
    type(ti_h2_matrix), intent(in) :: matrix
    type(ti_h2_stats), intent(inout) :: stats
    integer, intent(out) :: status
    type(c_error) :: error
    status = c_matrix_stats(matrix%handle, stats, c_sizeof(stats), error)
  end subroutine

  ! The relative error of a product with a random vector, from `samples` exact rows; 64 by default.
  subroutine ti_h2_estimate_error(matrix, estimate, status, samples, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(inout) :: estimate
    integer, intent(out) :: status
    integer, intent(in), optional :: samples
    character(*), intent(out), optional :: message
    type(c_error) :: error
    integer(c_size_t) :: count
    count = 64
    if (present(samples)) count = max(samples, 0)
    status = c_estimate_error(matrix%handle, c_null_ptr, count, estimate, c_null_ptr, 0_c_size_t, error)
    call conclude('', error, status, message)
  end subroutine

  ! What is wrong with using `matrix` on real or complex vectors of these lengths, if anything.
  character(80) function misfit(matrix, is_complex, lengths)
    type(ti_h2_matrix), intent(in) :: matrix
    logical, intent(in) :: is_complex
    integer, intent(in) :: lengths(:)
    misfit = ''
    if (any(lengths /= matrix%rows)) misfit = 'a vector has the wrong length'
    if (is_complex .neqv. matrix%is_complex) misfit = 'vectors must be complex exactly if the matrix is'
    if (.not. c_associated(matrix%handle)) misfit = 'the matrix is not built'
  end function

  subroutine multiply(matrix, is_complex, x, x_shape, y, y_shape, factors, status, op, message)
    type(ti_h2_matrix), intent(in) :: matrix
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
    if (misfit(matrix, is_complex, [integer ::]) /= '') defect = misfit(matrix, is_complex, [integer ::])
    if (defect == '') status = c_matvec(matrix%handle, product, x, y, error)
    call conclude(defect, error, status, message)
  end subroutine

  subroutine real_vector(matrix, x, y, status, op, alpha, beta, message)
    type(ti_h2_matrix), intent(in) :: matrix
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
    type(ti_h2_matrix), intent(in) :: matrix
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
    type(ti_h2_matrix), intent(in) :: matrix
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
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: x(:, :)
    complex(c_double), intent(inout), contiguous, target :: y(:, :)
    integer, intent(out) :: status
    integer, intent(in), optional :: op
    complex(c_double), intent(in), optional :: alpha, beta
    character(*), intent(out), optional :: message
    call multiply(matrix, .true., c_loc(x), shape(x), c_loc(y), shape(y), &
                  complex_factors(alpha, beta), status, op, message)
  end subroutine

  subroutine solve(matrix, defect, b, x, status, tolerance, method, max_iterations, restart, precondition, &
                   guess, progress, iterations, residual, message)
    type(ti_h2_matrix), intent(in) :: matrix
    character(*), intent(in) :: defect
    type(c_ptr), intent(in) :: b, x
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    type(callbacks), target :: host
    type(c_solver) :: solver
    type(c_convergence) :: convergence
    type(c_error) :: error
    status = c_solver_init(solver, c_sizeof(solver))
    if (present(tolerance)) solver%tolerance = tolerance
    if (present(method)) solver%method = method
    if (present(max_iterations)) solver%max_iterations = max(max_iterations, 0)
    if (present(restart)) solver%restart = max(restart, 0)
    if (present(precondition)) solver%precondition = merge(1, 0, precondition)
    if (present(guess)) solver%guess = merge(1, 0, guess)
    if (present(progress)) then
      host%progress => progress
      solver%progress = c_funloc(call_progress)
      solver%progress_context = c_loc(host)
    end if
    convergence = c_convergence(0, 1)
    if (defect == '') status = c_solve(matrix%handle, solver, b, x, convergence, error)
    call conclude(defect, error, status, message)
    if (present(iterations)) iterations = int(convergence%iterations)
    if (present(residual)) residual = convergence%residual
  end subroutine

  subroutine real_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(in), contiguous, target :: b(:)
    real(c_double), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    call solve(matrix, misfit(matrix, .false., [size(b), size(x)]), c_loc(b), c_loc(x), status, tolerance, &
               method, max_iterations, restart, precondition, guess, progress, iterations, residual, message)
  end subroutine

  subroutine real_diagonal(matrix, diagonal, status, message)
    type(ti_h2_matrix), intent(in) :: matrix
    real(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    character(80) :: defect
    defect = misfit(matrix, .false., shape(diagonal))
    if (defect == '') status = c_diagonal(matrix%handle, c_loc(diagonal), c_null_ptr, 0_c_size_t, error)
    call conclude(defect, error, status, message)
  end subroutine

  subroutine complex_solve(matrix, b, x, status, tolerance, method, max_iterations, restart, precondition, &
      guess, progress, iterations, residual, message)
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(in), contiguous, target :: b(:)
    complex(c_double), intent(inout), contiguous, target :: x(:)
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    call solve(matrix, misfit(matrix, .true., [size(b), size(x)]), c_loc(b), c_loc(x), status, tolerance, &
               method, max_iterations, restart, precondition, guess, progress, iterations, residual, message)
  end subroutine

  subroutine complex_diagonal(matrix, diagonal, status, message)
    type(ti_h2_matrix), intent(in) :: matrix
    complex(c_double), intent(inout), contiguous, target :: diagonal(:)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    type(c_error) :: error
    character(80) :: defect
    defect = misfit(matrix, .true., shape(diagonal))
    if (defect == '') status = c_diagonal(matrix%handle, c_loc(diagonal), c_null_ptr, 0_c_size_t, error)
    call conclude(defect, error, status, message)
  end subroutine
end module
