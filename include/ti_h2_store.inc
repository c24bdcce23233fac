! Saving and loading, to and from either a `path` or a `buffer`. Module ti_h2 includes this file.

  ! A file is replaced whole or not at all, and a buffer is allocated anew.
  recursive subroutine ti_h2_save(matrix, status, path, buffer, message)
    type(ti_h2_matrix), intent(in) :: matrix
    integer, intent(out) :: status
    character(*), intent(in), optional :: path
    integer(c_int8_t), allocatable, target, intent(inout), optional :: buffer(:)
    character(*), intent(out), optional :: message
    call save_with(c_save, handle_of(matrix), status, path, buffer, message)
  end subroutine

  recursive subroutine ti_h2_factorisation_save(factorisation, status, path, buffer, message)
    type(ti_h2_factorisation), intent(in) :: factorisation
    integer, intent(out) :: status
    character(*), intent(in), optional :: path
    integer(c_int8_t), allocatable, target, intent(inout), optional :: buffer(:)
    character(*), intent(out), optional :: message
    call save_with(c_factorisation_save, handle_of(factorisation), status, path, buffer, message)
  end subroutine

  recursive subroutine save_with(c_function, handle, status, path, buffer, message)
    procedure(c_save) :: c_function
    type(c_ptr), intent(in) :: handle
    integer, intent(out) :: status
    character(*), intent(in), optional :: path
    integer(c_int8_t), allocatable, target, intent(inout), optional :: buffer(:)
    character(*), intent(out), optional :: message
    integer(c_int8_t), allocatable, target :: bytes(:)
    type(source), target :: to
    type(ti_h2_error) :: error
    call locate(to, present(buffer), path)
    if (to%defect == '') status = c_function(handle, to%path, c_null_ptr, 0_c_size_t, error)
    call conclude(to%defect, error, status, message)
    if (status /= TI_H2_SHORT_ARENA) return
    allocate (bytes(error%bytes_needed), stat=status)
    if (status /= 0) then
      status = TI_H2_OUT_OF_MEMORY
      if (present(message)) message = 'the system refused the buffer'
      return
    end if
    status = c_function(handle, c_null_ptr, c_loc(bytes), size(bytes, kind=c_size_t), error)
    call conclude('', error, status, message)
    if (status == TI_H2_OK) call move_alloc(bytes, buffer)
  end subroutine

  ! Of `problem` it takes only the callbacks and what describes them. On success, what `matrix` held before is freed.
  recursive subroutine ti_h2_load(matrix, status, path, buffer, problem, options, message, arena, bytes_needed)
    type(ti_h2_matrix), intent(inout) :: matrix
    integer, intent(out) :: status
    character(*), intent(in), optional :: path
    integer(c_int8_t), intent(in), contiguous, target, optional :: buffer(:)
    type(ti_h2_problem), intent(in), target, optional :: problem
    type(ti_h2_options), intent(in), optional :: options
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: arena(:)
    integer(c_size_t), intent(out), optional :: bytes_needed
    type(source), target :: from
    type(c_ptr) :: handle
    type(ti_h2_error) :: error
    type(description), target :: c
    type(callbacks), pointer :: host
    type(c_ptr) :: described
    character(80) :: defect
    allocate (host)
    handle = c_null_ptr
    described = c_null_ptr
    call locate(from, present(buffer), path, buffer, options, arena)
    defect = from%defect
    if (present(problem) .and. defect == '') then
      call describe(problem, c, host, defect, callbacks_only=.true.)
      described = c_loc(c%problem)
    end if
    if (defect == '') status = c_load(from%path, from%buffer, from%bytes, described, from%options, handle, error)
    call conclude(defect, error, status, message, bytes_needed)
    call take_over(matrix, handle, host, status)
  end subroutine

  recursive subroutine ti_h2_factorisation_load(factorisation, status, path, buffer, options, message, arena, bytes_needed)
    type(ti_h2_factorisation), intent(inout) :: factorisation
    integer, intent(out) :: status
    character(*), intent(in), optional :: path
    integer(c_int8_t), intent(in), contiguous, target, optional :: buffer(:)
    type(ti_h2_options), intent(in), optional :: options
    character(*), intent(out), optional :: message
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: arena(:)
    integer(c_size_t), intent(out), optional :: bytes_needed
    type(source), target :: from
    type(c_ptr) :: handle
    type(ti_h2_error) :: error
    handle = c_null_ptr
    call locate(from, present(buffer), path, buffer, options, arena)
    if (from%defect == '') status = c_factorisation_load(from%path, from%buffer, from%bytes, from%options, handle, error)
    call conclude(from%defect, error, status, message, bytes_needed)
    if (status == TI_H2_OK) call adopt_inverse(factorisation, handle)
  end subroutine

  recursive subroutine locate(place, buffered, path, buffer, options, arena)
    type(source), intent(out), target :: place
    logical, intent(in) :: buffered
    character(*), intent(in), optional :: path
    integer(c_int8_t), intent(in), contiguous, target, optional :: buffer(:)
    type(ti_h2_options), intent(in), optional :: options
    integer(c_int8_t), pointer, contiguous, intent(in), optional :: arena(:)
    if (present(path) .eqv. buffered) place%defect = 'give either path or buffer'
    if (present(path)) then
      place%name = transfer(trim(path)//c_null_char, [c_null_char])
      place%path = c_loc(place%name)
    end if
    if (present(buffer)) place%bytes = size(buffer, kind=c_size_t)
    if (place%bytes > 0) place%buffer = c_loc(buffer)
    place%options = ti_h2_default_options()
    if (present(options)) place%options = options
    call lend(arena, place%options%arena, place%options%arena_bytes)
  end subroutine
