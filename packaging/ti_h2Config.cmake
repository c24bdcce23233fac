# ti_h2::ti_h2        the static library
# ti_h2::shared       the shared library
# ti_h2::fortran      the Fortran module, if the project has enabled Fortran
# ti_h2::mpi          the MPI layer, if the project has enabled C and MPI is found
# ti_h2::mpi_fortran  its Fortran module, if both hold
#
# The last three are compiled with the project's own compilers and MPI.

get_filename_component(_ti_h2_lib "${CMAKE_CURRENT_LIST_DIR}/../.." ABSOLUTE)
get_filename_component(_ti_h2_prefix "${_ti_h2_lib}/@UP@" ABSOLUTE)
get_property(_ti_h2_languages GLOBAL PROPERTY ENABLED_LANGUAGES)

if(NOT TARGET ti_h2::ti_h2)
  add_library(ti_h2::ti_h2 STATIC IMPORTED GLOBAL)
  separate_arguments(_ti_h2_libs UNIX_COMMAND "@LIBS@")
  set_target_properties(ti_h2::ti_h2 PROPERTIES
    IMPORTED_LOCATION "${_ti_h2_lib}/libti_h2.a"
    INTERFACE_INCLUDE_DIRECTORIES "${_ti_h2_prefix}/include"
    INTERFACE_LINK_LIBRARIES "${_ti_h2_libs}")
  add_library(ti_h2::shared SHARED IMPORTED GLOBAL)
  set_target_properties(ti_h2::shared PROPERTIES
    IMPORTED_LOCATION "${_ti_h2_lib}/libti_h2.so.@VERSION@"
    IMPORTED_SONAME "@SONAME@"
    INTERFACE_INCLUDE_DIRECTORIES "${_ti_h2_prefix}/include")
endif()

function(_ti_h2_compile name source)
  if(NOT TARGET ti_h2::${name})
    set(modules "${CMAKE_BINARY_DIR}/ti_h2_modules")
    file(MAKE_DIRECTORY "${modules}")
    add_library(ti_h2_${name} STATIC EXCLUDE_FROM_ALL "${_ti_h2_prefix}/${source}")
    set_target_properties(ti_h2_${name} PROPERTIES
      Fortran_MODULE_DIRECTORY "${modules}" POSITION_INDEPENDENT_CODE ON)
    target_include_directories(ti_h2_${name} PUBLIC "${modules}")
    target_link_libraries(ti_h2_${name} PUBLIC ${ARGN})
    add_library(ti_h2::${name} ALIAS ti_h2_${name})
  endif()
endfunction()

if("Fortran" IN_LIST _ti_h2_languages)
  _ti_h2_compile(fortran include/ti_h2.f90 ti_h2::ti_h2)
endif()
if("C" IN_LIST _ti_h2_languages)
  find_package(MPI QUIET COMPONENTS C)
  if(MPI_C_FOUND)
    _ti_h2_compile(mpi share/ti_h2/ti_h2_mpi.c ti_h2::ti_h2 MPI::MPI_C)
    if(TARGET ti_h2::fortran)
      _ti_h2_compile(mpi_fortran include/ti_h2_mpi.f90 ti_h2::fortran ti_h2::mpi)
    endif()
  endif()
endif()

foreach(_ti_h2_component IN LISTS ti_h2_FIND_COMPONENTS)
  if(ti_h2_FIND_REQUIRED_${_ti_h2_component} AND NOT TARGET ti_h2::${_ti_h2_component})
    set(ti_h2_FOUND FALSE)
    set(ti_h2_NOT_FOUND_MESSAGE "ti_h2::${_ti_h2_component} needs its language enabled, and MPI if it uses it")
  endif()
endforeach()
