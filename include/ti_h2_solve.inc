! The body of ti_h2_solve, for real and for complex vectors. ti_h2.f90 includes this file twice.
    type(ti_h2_matrix), intent(in) :: matrix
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
    character(80) :: defect
    defect = misfit(matrix, is_complex, [size(b), size(x)])
    status = c_solver_init(solver, c_sizeof(solver))
    if (present(tolerance)) solver%tolerance = tolerance
    if (present(method)) solver%method = method
    if (present(max_iterations)) solver%max_iterations = max(max_iterations, 0)
    if (present(restart)) solver%restart = max(restart, 0)
    if (present(precondition)) solver%precondition = merge(1_c_int, 0_c_int, precondition)
    if (present(guess)) solver%guess = merge(1_c_int, 0_c_int, guess)
    if (present(progress)) then
      host%progress => progress
      solver%progress = c_funloc(call_progress)
      solver%progress_context = c_loc(host)
    end if
    convergence = c_convergence(0, 1)
    if (defect == '') status = c_solve(handle_of(matrix), solver, c_loc(b), c_loc(x), convergence, error)
    call conclude(defect, error, status, message)
    if (present(iterations)) iterations = int(convergence%iterations)
    if (present(residual)) residual = convergence%residual
