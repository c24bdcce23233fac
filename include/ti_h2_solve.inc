! The body of ti_h2_solve, for each type and rank of array. ti_h2_solves.inc includes this file.
    class(any_matrix), intent(in) :: matrix
    integer, intent(out) :: status
    real(c_double), intent(in), optional :: tolerance
    integer, intent(in), optional :: method, max_iterations, restart, factorise
    type(ti_h2_factorisation), intent(in), optional :: factorisation
    logical, intent(in), optional :: precondition, guess
    procedure(ti_h2_progress), optional :: progress
    integer, intent(out), optional :: iterations
    real(c_double), intent(out), optional :: residual
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: scratch(:)
    type(callbacks), target :: host
    type(c_solver) :: solver
    type(c_convergence) :: convergence
    character(80) :: defect
    defect = misfit(matrix, is_complex, [size(b, 1), size(x, 1)])
    if (any(shape(b) /= shape(x)) .and. defect == '') defect = 'b and x hold different numbers of vectors'
    call choose(solver, defect, method, max_iterations, restart, precondition, factorise, factorisation)
    associate (extents => [shape(b), 1])
      solver%vectors = extents(2)
    end associate
    call lend(scratch, solver%scratch, solver%scratch_bytes)
    if (present(tolerance)) solver%tolerance = tolerance
    if (present(guess)) solver%guess = merge(1_c_int, 0_c_int, guess)
    if (present(progress)) then
      host%progress => progress
      solver%progress = c_funloc(call_progress)
      solver%progress_context = c_loc(host)
    end if
    convergence = c_convergence(0, 1)
    call matrix%call_solve(solver, c_loc(b), c_loc(x), convergence, defect, status, message)
    if (present(iterations)) iterations = int(convergence%iterations)
    if (present(residual)) residual = convergence%residual
