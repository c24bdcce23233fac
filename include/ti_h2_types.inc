! Descriptions of a problem, and their translation to C. ti_h2.f90 includes this file.
module ti_h2_types
  use, intrinsic :: iso_fortran_env, only: compiler_options, int32, int64
  use ti_h2_c
  implicit none
  public
  private :: compiler_options, checks_recursion
  private :: int32, int64, mesh_32, mesh_64, set_traces, call_entry, call_block, call_kernel, describe_space
  private :: describe_term, describe_factors, same_space

  ! Rows or columns. It holds its own copy of what it was made from.
  type :: ti_h2_space
    private
    integer :: kind = -1, trace = TI_H2_VALUE, base = 1
    complex(c_double) :: factor = 0
    complex(c_double), allocatable :: factors(:, :)
    real(c_double), allocatable :: points(:, :), normals(:, :), weights(:), scale(:)
    integer(c_int64_t), allocatable :: indices(:, :), edges(:, :)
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

  ! A term of a sum. The fields mean what those of ti_h2_term mean in C.
  type :: ti_h2_term
    integer :: kernel = TI_H2_LAPLACE, components = 1, column_components = 0
    complex(c_double) :: wavenumber = 0, coefficient = 1
    real(c_double) :: modulus = 1, poisson_ratio = 0, normal(3) = 0, offset = 0
    procedure(ti_h2_entry), pointer, nopass :: entry => null()
    procedure(ti_h2_block), pointer, nopass :: block => null()
    procedure(ti_h2_kernel_function), pointer, nopass :: kernel_function => null()
    class(*), pointer :: context => null()
    logical :: thread_safe = .false., symmetric = .false., is_complex = .false., complex_factors = .false.
    ! (p, a, i) links the kernel's component p with component a of unknown i; the shape (1, 1, n) gives one
    ! number per unknown. Without complex_factors, the imaginary parts must be 0.
    complex(c_double), allocatable :: row_factors(:, :, :), column_factors(:, :, :)
  end type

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
    integer :: column_components = 0
    type(ti_h2_term), allocatable :: terms(:)
  end type

  ! What the callbacks of one kernel need.
  type :: term_callbacks
    procedure(ti_h2_entry), pointer, nopass :: entry => null()
    procedure(ti_h2_block), pointer, nopass :: block => null()
    procedure(ti_h2_kernel_function), pointer, nopass :: kernel_function => null()
    class(*), pointer :: context => null()
    integer :: doubles = 1, no_context = 0
  end type

  ! What all callbacks need, for as long as a matrix lives. Term 0 is the problem's own kernel.
  type :: callbacks
    type(term_callbacks), allocatable :: terms(:)
    procedure(ti_h2_progress), pointer, nopass :: progress => null()
    ! The plans and matrices that refer to it.
    integer :: users = 1
  end type

  type :: doubles_holder
    real(c_double), allocatable :: values(:)
  end type

  ! A problem as C sees it. It points into the problem and into itself.
  type :: description
    type(c_problem) :: problem
    type(c_options) :: options
    type(c_space) :: spaces(2)
    real(c_double), allocatable :: diagonal(:), sparse_values(:)
    type(c_term), allocatable :: terms(:)
    type(doubles_holder), allocatable :: factors(:, :)
  end type

  ! A mesh of vertices(dimension, n) and faces(corners, m); pass transpose(...) of an (n, 3) array.
  ! TI_H2_EDGES takes edges(4, n), as from ti_h2_number_edges.
  interface ti_h2_mesh_space
    module procedure mesh_32, mesh_64
  end interface

contains

  ! `normal` tells per unknown whether it takes the derivative; `factor` goes with TI_H2_COMBINED.
  ! factors(1:2, i) are those of unknown i, on its value and on its derivative.
  recursive subroutine set_traces(space, trace, normal, scale, factor, factors)
    type(ti_h2_space), intent(inout) :: space
    integer, intent(in), optional :: trace
    logical, intent(in), optional :: normal(:)
    real(c_double), intent(in), optional :: scale(:)
    complex(c_double), intent(in), optional :: factor, factors(:, :)
    if (present(normal)) space%trace = TI_H2_MIXED
    if (present(normal)) space%traces = merge(1_c_int, 0_c_int, normal)
    if (present(factors)) space%trace = TI_H2_FACTORS
    if (present(factors)) space%factors = factors
    if (present(trace)) space%trace = trace
    if (present(scale)) space%scale = scale
    if (present(factor)) space%factor = factor
  end subroutine

  recursive function mesh_64(kind, vertices, faces, trace, normal, scale, factor, base, factors, edges) result(space)
    integer, intent(in) :: kind
    real(c_double), intent(in) :: vertices(:, :)
    integer(int64), intent(in) :: faces(:, :)
    integer, intent(in), optional :: trace, base, edges(:, :)
    logical, intent(in), optional :: normal(:)
    real(c_double), intent(in), optional :: scale(:)
    complex(c_double), intent(in), optional :: factor, factors(:, :)
    type(ti_h2_space) :: space
    space = ti_h2_point_space(vertices, trace=trace, normal=normal, scale=scale, factor=factor, factors=factors)
    space%kind = kind
    space%indices = faces
    if (present(edges)) space%edges = edges
    if (present(base)) space%base = base
  end function

  recursive function mesh_32(kind, vertices, faces, trace, normal, scale, factor, base, factors, edges) result(space)
    integer, intent(in) :: kind
    real(c_double), intent(in) :: vertices(:, :)
    integer(int32), intent(in) :: faces(:, :)
    integer, intent(in), optional :: trace, base, edges(:, :)
    logical, intent(in), optional :: normal(:)
    real(c_double), intent(in), optional :: scale(:)
    complex(c_double), intent(in), optional :: factor, factors(:, :)
    type(ti_h2_space) :: space
    space = mesh_64(kind, vertices, int(faces, int64), trace, normal, scale, factor, base, factors, edges)
  end function

  ! An unknown per point; or, with weights and starts, unknown i is the weighted sum over the
  ! points starts(i) to starts(i + 1) - 1.
  recursive function ti_h2_point_space(points, normals, weights, starts, trace, normal, scale, factor, factors) result(space)
    real(c_double), intent(in) :: points(:, :)
    real(c_double), intent(in), optional :: normals(:, :), weights(:), scale(:)
    integer, intent(in), optional :: starts(:), trace
    logical, intent(in), optional :: normal(:)
    complex(c_double), intent(in), optional :: factor, factors(:, :)
    type(ti_h2_space) :: space
    space%kind = merge(TI_H2_QUADRATURE, TI_H2_POINTS, present(starts) .or. present(weights))
    allocate (space%points(size(points, 1), size(points, 2)))
    space%points = points
    if (present(normals)) space%normals = normals
    if (present(weights)) space%weights = weights
    if (present(starts)) space%indices = reshape(starts, [1, size(starts)])
    call set_traces(space, trace, normal, scale, factor, factors)
  end function

  ! Rows that give the far-field pattern in each of directions(dimension, n).
  recursive function ti_h2_direction_space(directions, trace, normals) result(space)
    real(c_double), intent(in) :: directions(:, :)
    integer, intent(in), optional :: trace
    real(c_double), intent(in), optional :: normals(:, :)
    type(ti_h2_space) :: space
    space = ti_h2_point_space(directions, normals, trace=trace)
    space%kind = TI_H2_DIRECTIONS
  end function

  ! Separate coordinate arrays as one of shape (3, n), or (2, n).
  recursive pure function ti_h2_xyz(x, y, z) result(points)
    real(c_double), intent(in) :: x(:), y(size(x))
    real(c_double), intent(in), optional :: z(size(x))
    real(c_double), allocatable :: points(:, :)
    allocate (points(merge(3, 2, present(z)), size(x)))
    points(1, :) = x
    points(2, :) = y
    if (present(z)) points(3, :) = z
  end function

  recursive integer(c_int) function call_entry(data, i, j, value) bind(c, name='')
    type(c_ptr), value :: data
    integer(c_int64_t), value :: i, j
    real(c_double), intent(out) :: value
    type(term_callbacks), pointer :: host
    call c_f_pointer(data, host)
    call host%entry(int(i), int(j), value)
    call_entry = 0
  end function

  recursive integer(c_int) function call_block(data, m, rows, n, columns, values) bind(c, name='')
    type(c_ptr), value :: data, values
    integer(c_size_t), value :: m, n
    integer(c_int64_t), intent(in) :: rows(m), columns(n)
    type(term_callbacks), pointer :: host
    real(c_double), pointer :: block(:, :, :)
    integer :: status
    call c_f_pointer(data, host)
    call c_f_pointer(values, block, [host%doubles, int(m), int(n)])
    call host%block(host%context, int(rows), int(columns), block, status)
    call_block = int(status, c_int)
  end function

  recursive integer(c_int) function call_kernel(data, count, x, y, values) bind(c, name='')
    type(c_ptr), value :: data, values
    integer(c_size_t), value :: count
    real(c_double), intent(in) :: x(3, count), y(3, count)
    type(term_callbacks), pointer :: host
    real(c_double), pointer :: table(:, :)
    integer :: status
    call c_f_pointer(data, host)
    call c_f_pointer(values, table, [host%doubles, int(count)])
    call host%kernel_function(host%context, x, y, table, status)
    call_kernel = int(status, c_int)
  end function

  recursive integer(c_int) function call_progress(data, stage, fraction) bind(c, name='')
    type(c_ptr), value :: data
    character(kind=c_char), intent(in) :: stage(*)
    real(c_double), value :: fraction
    type(callbacks), pointer :: host
    call c_f_pointer(data, host)
    call_progress = merge(0_c_int, 1_c_int, host%progress(trim(text(stage)), fraction))
  end function

  recursive pure character(240) function text(characters)
    character(kind=c_char), intent(in) :: characters(*)
    integer :: k
    text = ''
    do k = 1, len(text)
      if (characters(k) == c_null_char) exit
      text(k:k) = characters(k)
    end do
  end function

  ! Sets `defect` if arrays do not fit together, and returns the number of unknowns.
  recursive integer function describe_space(space, c, defect) result(unknowns)
    type(ti_h2_space), intent(in), target :: space
    type(c_space), intent(out) :: c
    character(*), intent(inout) :: defect
    unknowns = c_space_init(c, c_sizeof(c))
    if (.not. allocated(space%points)) defect = 'a space is not set'
    if (.not. allocated(space%points)) return
    c%kind = int(space%kind, c_int)
    c%trace = int(space%trace, c_int)
    c%dimension = size(space%points, 1)
    c%point_count = size(space%points, 2)
    c%index_bytes = 8
    c%index_base = int(space%base, c_int)
    c%factor = [real(space%factor), aimag(space%factor)]
    if (size(space%points) > 0) c%x = c_loc(space%points)
    if (allocated(space%indices)) then
      c%corners = size(space%indices, 1)
      c%count = max(0, size(space%indices, 2) - merge(1, 0, c%kind == TI_H2_QUADRATURE))
      if (size(space%indices) > 0) c%indices = c_loc(space%indices)
    end if
    unknowns = int(merge(c%count, c%point_count, any(c%kind == [TI_H2_QUADRATURE, TI_H2_P0, TI_H2_CENTROIDS])))
    if (c%trace == TI_H2_GRADIENT .or. (any(c%trace == [TI_H2_ELECTRIC, TI_H2_MAGNETIC]) .and. .not. allocated(space%normals))) &
      unknowns = unknowns*size(space%points, 1)
    if (allocated(space%edges)) then
      if (size(space%edges, 1) /= 4) defect = 'edges are not four indices each'
      c%edge_count = size(space%edges, 2)
      if (size(space%edges) > 0) c%edges = c_loc(space%edges)
    end if
    if (c%kind == TI_H2_EDGES) unknowns = int(c%edge_count)
    if (c%kind == TI_H2_EDGES .and. .not. allocated(space%edges)) defect = 'TI_H2_EDGES needs edges'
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
    if (allocated(space%factors)) then
      if (any(shape(space%factors) /= [2, unknowns])) defect = 'factors are not two per unknown'
      if (size(space%factors) > 0) c%factors = c_loc(space%factors)
    end if
    if (allocated(space%scale)) then
      if (size(space%scale) /= unknowns) defect = 'scale is not one factor per unknown'
      if (size(space%scale) > 0) c%scale = c_loc(space%scale)
    end if
  end function

  recursive pure logical function same_space(a, b) result(same)
    type(ti_h2_space), intent(in) :: a, b
    same = all([a%kind, a%trace, a%base] == [b%kind, b%trace, b%base]) .and. abs(a%factor - b%factor) <= 0 .and. all( &
      [allocated(a%points), allocated(a%normals), allocated(a%weights), allocated(a%scale), allocated(a%factors), &
       allocated(a%indices), allocated(a%edges), allocated(a%traces)] .eqv. &
      [allocated(b%points), allocated(b%normals), allocated(b%weights), allocated(b%scale), allocated(b%factors), &
       allocated(b%indices), allocated(b%edges), allocated(b%traces)])
    if (same .and. allocated(a%points)) same = all(shape(a%points) == shape(b%points))
    if (same .and. allocated(a%points)) same = all(abs(a%points - b%points) <= 0)
    if (same .and. allocated(a%normals)) same = all(shape(a%normals) == shape(b%normals))
    if (same .and. allocated(a%normals)) same = all(abs(a%normals - b%normals) <= 0)
    if (same .and. allocated(a%weights)) same = all(shape(a%weights) == shape(b%weights))
    if (same .and. allocated(a%weights)) same = all(abs(a%weights - b%weights) <= 0)
    if (same .and. allocated(a%scale)) same = all(shape(a%scale) == shape(b%scale))
    if (same .and. allocated(a%scale)) same = all(abs(a%scale - b%scale) <= 0)
    if (same .and. allocated(a%factors)) same = all(shape(a%factors) == shape(b%factors))
    if (same .and. allocated(a%factors)) same = all(abs(a%factors - b%factors) <= 0)
    if (same .and. allocated(a%indices)) same = all(shape(a%indices) == shape(b%indices))
    if (same .and. allocated(a%indices)) same = all(a%indices == b%indices)
    if (same .and. allocated(a%edges)) same = all(shape(a%edges) == shape(b%edges))
    if (same .and. allocated(a%edges)) same = all(a%edges == b%edges)
    if (same .and. allocated(a%traces)) same = all(shape(a%traces) == shape(b%traces))
    if (same .and. allocated(a%traces)) same = all(a%traces == b%traces)
  end function

  ! The aligned part of the caller's `memory`, if it gives any.
  recursive subroutine lend(memory, address, bytes)
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: memory(:)
    type(c_ptr), intent(inout) :: address
    integer(c_size_t), intent(inout) :: bytes
    integer(c_int8_t), pointer :: first
    integer(c_size_t) :: skip
    if (.not. present(memory)) return
    if (.not. associated(memory)) return
    if (size(memory, kind=c_size_t) == 0) return
    first => memory(lbound(memory, 1))
    skip = modulo(-transfer(c_loc(first), 0_c_intptr_t), int(TI_H2_ALIGNMENT, c_intptr_t))
    bytes = max(size(memory, kind=c_size_t) - skip, 0_c_size_t)
    address = transfer(transfer(c_loc(first), 0_c_intptr_t) + skip, address)
  end subroutine

  ! The doubles of some numbers: both parts, or only the real one.
  recursive subroutine lay_out(numbers, is_complex, doubles, defect)
    complex(c_double), intent(in) :: numbers(:)
    logical, intent(in) :: is_complex
    real(c_double), allocatable, intent(out) :: doubles(:)
    character(*), intent(inout) :: defect
    if (is_complex) doubles = transfer(numbers, [0.0_c_double], 2*size(numbers))
    if (.not. is_complex) doubles = real(numbers)
    if (.not. is_complex .and. any(abs(aimag(numbers)) > 0)) defect = 'complex numbers are added to a real matrix'
  end subroutine

  ! Whether gfortran checks for recursion. It then takes two threads in one procedure for that, and
  ! aborts, so callbacks must stay on the calling thread.
  recursive pure logical function checks_recursion()
    character(*), parameter :: flags = compiler_options()//' '
    checks_recursion = index(flags, '-fcheck=') > 0 .and. index(flags, '-frecursive') + index(flags, '-fopenmp') == 0 &
      .and. index(flags, '=all') + index(flags, ',all') + index(flags, 'recursion') > 0
  end function

  ! Translates a term but for its factors, and fills in `host`. `sizes` are those of its kernel under the rows' `trace`.
  recursive subroutine describe_term(term, trace, c, host, sizes, defect)
    type(ti_h2_term), intent(in) :: term
    integer, intent(in) :: trace
    type(c_term), intent(out) :: c
    type(term_callbacks), intent(inout), target :: host
    integer, intent(out) :: sizes(2)
    character(*), intent(inout) :: defect
    logical :: is_complex
    if (c_term_init(c, c_sizeof(c)) /= TI_H2_OK) defect = 'this module is newer than the library'
    sizes = merge(3, 1, any(term%kernel == [TI_H2_KELVIN, TI_H2_STOKES]))
    if (term%kernel == TI_H2_CUSTOM) sizes = term%components
    if (term%kernel == TI_H2_CUSTOM .and. term%column_components /= 0) sizes(2) = term%column_components
    if (trace == TI_H2_STRESS) sizes(1) = 6
    if (trace == TI_H2_PRESSURE) sizes(1) = 1
    is_complex = any(term%kernel == [TI_H2_HELMHOLTZ, TI_H2_MAXWELL]) .or. (term%kernel == TI_H2_CUSTOM .and. term%is_complex)
    host%doubles = product(sizes)*merge(2, 1, is_complex)
    host%entry => term%entry
    host%block => term%block
    host%kernel_function => term%kernel_function
    host%context => host%no_context
    if (associated(term%context)) host%context => term%context
    if (associated(host%entry) .and. host%doubles > 1) defect = 'complex or matrix entries need the callback block, not entry'
    if (associated(host%entry)) c%entry = c_funloc(call_entry)
    if (associated(host%block)) c%block = c_funloc(call_block)
    if (associated(host%kernel_function)) c%kernel_function = c_funloc(call_kernel)
    c%context = c_loc(host)
    c%kernel = int(term%kernel, c_int)
    c%wavenumber = [real(term%wavenumber), aimag(term%wavenumber)]
    c%modulus = term%modulus
    c%poisson_ratio = term%poisson_ratio
    c%thread_safe = merge(1_c_int, 0_c_int, term%thread_safe .and. .not. checks_recursion())
    c%symmetric = merge(1_c_int, 0_c_int, term%symmetric)
    c%components = int(term%components, c_int)
    c%column_components = int(term%column_components, c_int)
    c%is_complex = merge(1_c_int, 0_c_int, is_complex)
    c%coefficient = [real(term%coefficient), aimag(term%coefficient)]
    c%normal = term%normal
    c%offset = term%offset
  end subroutine

  ! Translates the factors of one side. `components` are the kernel's before, and the unknowns' after.
  recursive subroutine describe_factors(factors, is_complex, unknowns, components, c, kept, defect)
    complex(c_double), intent(in) :: factors(:, :, :)
    logical, intent(in) :: is_complex
    integer, intent(in) :: unknowns
    integer, intent(inout) :: components
    type(c_term_factors), intent(inout) :: c
    type(doubles_holder), intent(inout), target :: kept
    character(*), intent(inout) :: defect
    if (size(factors, 3) /= unknowns) defect = 'the factors of a term are not one per unknown'
    if (size(factors, 1) /= 1 .or. size(factors, 2) /= 1) then
      if (size(factors, 1) /= components) defect = 'the factors of a term do not have the components of its kernel'
      components = size(factors, 2)
      c%components = int(components, c_int)
    end if
    c%is_complex = merge(1_c_int, 0_c_int, is_complex)
    call lay_out(reshape(factors, [size(factors)]), is_complex, kept%values, defect)
    if (size(factors) > 0) c%values = c_loc(kept%values)
  end subroutine

  ! Translates a problem, and fills in `host`. `defect` stays blank if all is well.
  recursive subroutine describe(problem, c, host, defect, tolerance, options, progress, callbacks_only)
    type(ti_h2_problem), intent(in), target :: problem
    type(description), intent(out), target :: c
    type(callbacks), intent(inout), target :: host
    character(*), intent(out) :: defect
    real(c_double), intent(in), optional :: tolerance
    type(c_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    logical, intent(in), optional :: callbacks_only
    type(ti_h2_term) :: own
    integer :: unknowns(2), sizes(2), count, k
    logical :: is_complex
    defect = ''
    count = c_problem_init(c%problem, c_sizeof(c%problem)) + c_options_init(c%options, c_sizeof(c%options))
    unknowns = describe_space(problem%rows, c%spaces(1), defect)
    c%problem%rows = c_loc(c%spaces(1))
    ! Only one space for both sides gives a symmetric matrix half the storage.
    if (allocated(problem%columns%points) .and. .not. same_space(problem%rows, problem%columns)) then
      unknowns(2) = describe_space(problem%columns, c%spaces(2), defect)
      c%problem%columns = c_loc(c%spaces(2))
    end if
    if (present(callbacks_only)) defect = ''
    count = 0
    if (allocated(problem%terms)) count = size(problem%terms)
    allocate (host%terms(0:count), c%terms(0:count), c%factors(2, count))
    own = ti_h2_term(kernel=problem%kernel, components=problem%components, column_components=problem%column_components, &
                     wavenumber=problem%wavenumber, modulus=problem%modulus, poisson_ratio=problem%poisson_ratio, &
                     thread_safe=problem%thread_safe, symmetric=problem%symmetric, is_complex=problem%is_complex)
    own%entry => problem%entry
    own%block => problem%block
    own%kernel_function => problem%kernel_function
    if (associated(problem%context)) own%context => problem%context
    call describe_term(own, problem%rows%trace, c%terms(0), host%terms(0), sizes, defect)
    is_complex = count == 0 .and. c%terms(0)%is_complex /= 0
    do k = 1, count
      associate (term => problem%terms(lbound(problem%terms, 1) + k - 1), t => c%terms(k))
        call describe_term(term, problem%rows%trace, t, host%terms(k), sizes, defect)
        if (present(callbacks_only)) cycle
        if (allocated(term%row_factors)) call describe_factors(term%row_factors, term%complex_factors, unknowns(1), &
                                                               sizes(1), t%row_factors, c%factors(1, k), defect)
        if (allocated(term%column_factors)) call describe_factors(term%column_factors, term%complex_factors, unknowns(2), &
                                                                  sizes(2), t%column_factors, c%factors(2, k), defect)
        is_complex = is_complex .or. any([t%is_complex, t%row_factors%is_complex, t%column_factors%is_complex] /= 0)
      end associate
    end do
    associate (p => c%problem, t => c%terms(0))
      p%entry = t%entry
      p%block = t%block
      p%kernel_function = t%kernel_function
      p%context = t%context
      p%callback_base = 1
      p%kernel = t%kernel
      p%wavenumber = t%wavenumber
      p%modulus = t%modulus
      p%poisson_ratio = t%poisson_ratio
      p%jump = problem%jump
      p%thread_safe = t%thread_safe
      p%symmetric = t%symmetric
      p%components = t%components
      p%column_components = t%column_components
      p%is_complex = t%is_complex
      p%term_count = count
      if (count > 0) p%terms = c_loc(c%terms(1))
      if (allocated(problem%diagonal) .and. .not. present(callbacks_only)) then
        if (size(problem%diagonal) /= minval(unknowns*sizes)) defect = 'diagonal has the wrong length'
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
  recursive subroutine conclude(defect, error, status, message, bytes_needed)
    character(*), intent(in) :: defect
    type(c_error), intent(in) :: error
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    integer(c_size_t), intent(out), optional :: bytes_needed
    if (present(bytes_needed)) bytes_needed = 0
    if (present(bytes_needed) .and. defect == '') bytes_needed = error%bytes_needed
    status = TI_H2_INVALID_ARGUMENT
    if (defect == '') status = error%status
    if (present(message)) message = defect
    if (present(message) .and. defect == '') message = text(error%message)
  end subroutine

  ! Numbers the edges between two triangles of a space's mesh: two vertices, and then two faces, for each.
  recursive subroutine ti_h2_number_edges(space, edges, status, message)
    type(ti_h2_space), intent(in), target :: space
    integer, allocatable, intent(inout) :: edges(:, :)
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    integer(c_int64_t), allocatable :: found(:, :)
    integer(c_size_t) :: count
    type(c_space) :: c
    type(c_error) :: error
    character(80) :: defect
    defect = ''
    count = 0
    status = describe_space(space, c, defect)
    allocate (found(4, 2*c%count))
    if (defect == '') status = c_number_edges(c, found, count, c_null_ptr, 0_c_size_t, error)
    call conclude(defect, error, status, message)
    if (status == TI_H2_OK) edges = int(found(:, :count))
  end subroutine

  ! Checks the mesh of a space. `flags` gets TI_H2_ZERO_AREA and the like, for each face.
  recursive subroutine ti_h2_check_mesh(space, report, status, flags, message)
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
end module
