! Sizes, and the build in stages. Module ti_h2 includes this file.
!
! A `workspace`, `arena` or `scratch` is an array of bytes with the attribute target, which lives as long as what is
! placed in it. It need not be aligned, and must then be longer than the size asked for by TI_H2_ALIGNMENT.

  recursive subroutine ti_h2_workspace_bytes(problem, bytes, status, tolerance, options, message)
    type(ti_h2_problem), intent(in), target :: problem
    integer(c_size_t), intent(inout) :: bytes
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    character(*), intent(out), optional :: message
    type(description), target :: c
    type(callbacks), target :: host
    type(ti_h2_error) :: error
    character(80) :: defect
    call describe(problem, c, host, defect, tolerance, options)
    if (defect == '') status = c_workspace_bytes(c%problem, c%options, bytes, error)
    call conclude(defect, error, status, message)
  end subroutine

  ! What `plan` held before is freed. `progress` hears of its builds.
  recursive subroutine ti_h2_plan_create(plan, problem, status, tolerance, options, progress, message, workspace, bytes_needed)
    type(ti_h2_plan), intent(inout) :: plan
    type(ti_h2_problem), intent(in), target :: problem
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    type(ti_h2_options), intent(in), optional :: options
    procedure(ti_h2_progress), optional :: progress
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: workspace(:)
    integer(c_size_t), intent(out), optional :: bytes_needed
    type(description), target :: c
    type(ti_h2_error) :: error
    character(80) :: defect
    call ti_h2_plan_free(plan)
    allocate (plan%host)
    call describe(problem, c, plan%host, defect, tolerance, options, progress)
    call lend(workspace, c%options%workspace, c%options%workspace_bytes)
    if (defect == '') status = c_plan_create(c%problem, c%options, plan%handle, error)
    call conclude(defect, error, status, message, bytes_needed)
    if (status /= TI_H2_OK) call forget(plan%host)
  end subroutine

  recursive subroutine ti_h2_plan_stats(plan, stats, status)
    type(ti_h2_plan), intent(in) :: plan
    type(ti_h2_stats), intent(inout) :: stats
    integer, intent(out) :: status
    type(ti_h2_error) :: error
    status = c_plan_stats(plan%handle, stats, c_sizeof(stats), error)
  end subroutine

  ! The matrix does not need the plan afterwards. On success, what `matrix` held before is freed; before you use its
  ! arena again, free it yourself.
  recursive subroutine ti_h2_plan_build(plan, matrix, status, message, arena)
    type(ti_h2_plan), intent(inout) :: plan
    type(ti_h2_matrix), intent(inout) :: matrix
    integer, intent(out) :: status
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: arena(:)
    type(callbacks), pointer :: host
    type(lent) :: given
    type(c_ptr) :: handle
    type(ti_h2_error) :: error
    given = room(arena)
    handle = c_null_ptr
    host => plan%host
    if (associated(host)) host%users = host%users + 1
    status = c_plan_build(plan%handle, given%address, given%bytes, handle, error)
    call conclude('', error, status, message)
    call take_over(matrix, handle, host, status)
  end subroutine

  recursive subroutine ti_h2_plan_free(plan)
    type(ti_h2_plan), intent(inout) :: plan
    call c_plan_free(plan%handle)
    plan%handle = c_null_ptr
    call forget(plan%host)
  end subroutine

  ! For products with so many `vectors`; 1 by default.
  recursive subroutine ti_h2_scratch_bytes(matrix, bytes, status, vectors)
    type(ti_h2_matrix), intent(in) :: matrix
    integer(c_size_t), intent(inout) :: bytes
    integer, intent(out) :: status
    integer, intent(in), optional :: vectors
    type(ti_h2_error) :: error
    integer(c_size_t) :: count
    count = 1
    if (present(vectors)) count = max(vectors, 0)
    status = c_scratch_bytes(handle_of(matrix), count, bytes, error)
  end subroutine

  ! For a solve with so many `vectors`, and with those arguments of ti_h2_solve that its scratch depends on.
  recursive subroutine ti_h2_solve_bytes(matrix, bytes, status, vectors, method, max_iterations, restart, precondition, &
      factorise, factorisation, message)
    type(ti_h2_matrix), intent(in) :: matrix
    integer(c_size_t), intent(inout) :: bytes
    integer, intent(out) :: status
    integer, intent(in), optional :: vectors, method, max_iterations, restart, factorise
    logical, intent(in), optional :: precondition
    type(ti_h2_factorisation), intent(in), optional :: factorisation
    character(*), intent(out), optional :: message
    type(ti_h2_solver) :: solver
    type(ti_h2_error) :: error
    character(80) :: defect
    defect = ''
    call choose(solver, defect, method, max_iterations, restart, precondition, factorise, factorisation)
    if (present(vectors)) solver%vectors = max(vectors, 0)
    if (defect == '') status = c_solve_bytes(handle_of(matrix), solver, bytes, error)
    call conclude(defect, error, status, message)
  end subroutine

  ! A size of arena to try ti_h2_factorise with.
  recursive subroutine ti_h2_factorisation_bytes(matrix, bytes, status, tolerance, message)
    type(ti_h2_matrix), intent(in) :: matrix
    integer(c_size_t), intent(inout) :: bytes
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    character(*), intent(out), optional :: message
    type(ti_h2_error) :: error
    real(c_double) :: aim
    aim = 0
    if (present(tolerance)) aim = tolerance
    status = c_factorisation_bytes(handle_of(matrix), aim, bytes, error)
    call conclude('', error, status, message)
  end subroutine
