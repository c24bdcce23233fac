# The targets that find_package and add_subdirectory both give:
#
# ti_h2::ti_h2        the static library
# ti_h2::shared       the shared library, except with MSVC
# ti_h2::fortran      the Fortran module, if the project has enabled Fortran
# ti_h2::mpi          the MPI layer, if the project has enabled C and MPI is found
# ti_h2::mpi_fortran  its Fortran module, if both hold
#
# The last three are compiled with the project's own compilers and MPI. All five are imported targets, so
# a library that links them can export itself; its package file then finds ti_h2 again.
#
# The includer sets _ti_h2_lib, _ti_h2_include, _ti_h2_mpi_source and _ti_h2_system_libraries.

if(NOT TARGET ti_h2::ti_h2)
  add_library(ti_h2::ti_h2 STATIC IMPORTED GLOBAL)
  set_target_properties(ti_h2::ti_h2 PROPERTIES
    IMPORTED_LOCATION "${_ti_h2_lib}/${CMAKE_STATIC_LIBRARY_PREFIX}ti_h2${CMAKE_STATIC_LIBRARY_SUFFIX}"
    INTERFACE_INCLUDE_DIRECTORIES "${_ti_h2_include}"
    INTERFACE_LINK_LIBRARIES "${_ti_h2_system_libraries}")
  if(NOT MSVC)
    add_library(ti_h2::shared SHARED IMPORTED GLOBAL)
    set_target_properties(ti_h2::shared PROPERTIES
      IMPORTED_LOCATION "${_ti_h2_lib}/libti_h2${CMAKE_SHARED_LIBRARY_SUFFIX}"
      INTERFACE_INCLUDE_DIRECTORIES "${_ti_h2_include}")
    if(WIN32)
      set_target_properties(ti_h2::shared PROPERTIES IMPORTED_IMPLIB "${_ti_h2_lib}/libti_h2.dll.a")
    elseif(NOT APPLE)
      set_target_properties(ti_h2::shared PROPERTIES IMPORTED_SONAME libti_h2.so.0)
    endif()
  endif()
endif()

function(_ti_h2_compile name source)
  if(NOT TARGET ti_h2::${name})
    set(modules "${CMAKE_BINARY_DIR}/ti_h2_modules")
    file(MAKE_DIRECTORY "${modules}")
    add_library(ti_h2_${name} STATIC EXCLUDE_FROM_ALL "${source}")
    set_target_properties(ti_h2_${name} PROPERTIES
      Fortran_MODULE_DIRECTORY "${modules}" POSITION_INDEPENDENT_CODE ON)
    target_include_directories(ti_h2_${name} PUBLIC "${modules}")
    target_link_libraries(ti_h2_${name} PUBLIC ${ARGN})
    add_library(ti_h2::${name} INTERFACE IMPORTED GLOBAL)
    set_target_properties(ti_h2::${name} PROPERTIES INTERFACE_LINK_LIBRARIES ti_h2_${name})
  endif()
endfunction()

get_property(_ti_h2_languages GLOBAL PROPERTY ENABLED_LANGUAGES)
if("Fortran" IN_LIST _ti_h2_languages)
  _ti_h2_compile(fortran "${_ti_h2_include}/ti_h2.f90" ti_h2::ti_h2)
endif()
if("C" IN_LIST _ti_h2_languages)
  find_package(MPI QUIET COMPONENTS C)
  if(MPI_C_FOUND)
    _ti_h2_compile(mpi "${_ti_h2_mpi_source}" ti_h2::ti_h2 MPI::MPI_C)
    if(TARGET ti_h2::fortran)
      _ti_h2_compile(mpi_fortran "${_ti_h2_include}/ti_h2_mpi.f90" ti_h2::fortran ti_h2::mpi)
    endif()
  endif()
endif()
