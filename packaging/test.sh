#!/bin/sh
# Uses the library from outside the checkout, as its users do. The git steps see only what is
# committed. The argument is the folder that holds `make dist`'s.
set -eu
root=$(pwd) dist=$(cd "$1/dist" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
step() { printf '== %s\n' "$1"; }

step "install, staged and then moved"
make -s install PREFIX=/opt/ti-h2 DESTDIR="$work/stage" >/dev/null
mv "$work/stage/opt/ti-h2" "$work/prefix"
lib=$work/prefix/lib
readelf -d "$lib/libti_h2.so" | grep -q 'SONAME.*libti_h2\.so\.0'
nm -D --defined-only "$lib/libti_h2.so" > "$work/symbols"
grep -q ' ti_h2_matvec$' "$work/symbols"
if grep -v ' ti_h2_' "$work/symbols"; then exit 1; fi

step "pkg-config: shared, static, Fortran and MPI"
cp -r examples mpi/tests c_tests "$work"
cd "$work"
export PKG_CONFIG_PATH="$lib/pkgconfig"
# shellcheck disable=SC2046
{
    cc examples/first.c $(pkg-config --cflags --libs ti_h2) -lm -o shared
    cc -static examples/first.c $(pkg-config --static --cflags --libs ti_h2) -o static 2>/dev/null
    gfortran -O2 $(pkg-config --variable=fortran_module ti_h2) examples/mixed.f90 $(pkg-config --libs ti_h2) -o mixed
    mpicc -O2 -Ic_tests tests/product.c $(pkg-config --cflags --libs ti_h2_mpi) -lm -o distributed
}
LD_LIBRARY_PATH=$lib ./shared
./static
LD_LIBRARY_PATH=$lib ./mixed library 8

step "CMake"
cat > CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.16)
project(user C Fortran)
find_package(ti_h2 0.1 REQUIRED COMPONENTS fortran mpi mpi_fortran)
find_package(MPI REQUIRED)
add_executable(first examples/first.c)
target_link_libraries(first ti_h2::ti_h2)
add_executable(first_shared examples/first.c)
target_link_libraries(first_shared ti_h2::shared m)
add_executable(mixed examples/mixed.f90)
target_link_libraries(mixed ti_h2::fortran)
add_executable(distributed tests/module.f90)
target_link_libraries(distributed ti_h2::mpi_fortran MPI::MPI_Fortran)
END
cmake -S . -B build -DCMAKE_PREFIX_PATH="$work/prefix" >/dev/null
cmake --build build -j >/dev/null
build/first
build/first_shared
build/mixed library 8

step "CMake's versions"
mkdir versions
cat > versions/CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.19)
project(versions C)
foreach(asked IN ITEMS 0.0.1 0.1 0.1...<99 0...0.1 "0.1;EXACT" no 99 0...<0.1 0...0.0.9 98...99 "0.0.1;EXACT")
  if(asked STREQUAL no)
    set(refused TRUE)
    continue()
  endif()
  find_package(ti_h2 ${asked} QUIET)
  if((ti_h2_FOUND AND refused) OR NOT (ti_h2_FOUND OR refused))
    message(FATAL_ERROR "the wrong answer for ${asked}")
  endif()
endforeach()
END
cmake -S versions -B versions/build -DCMAKE_PREFIX_PATH="$work/prefix" >/dev/null

# The README's program, and a host library that exports itself, with a user of its own.
sed -n '/^```c$/,/^```$/p' "$root/README.md" | grep -v '```' > small.c
mkdir host user
cat > host/host.f90 <<'END'
module host
  use ti_h2
contains
  subroutine greet()
    print *, ti_h2_message(TI_H2_OK)
  end subroutine
end module
END
cat > host/hostConfig.cmake <<'END'
include(CMakeFindDependencyMacro)
find_dependency(ti_h2 COMPONENTS fortran)
include("${CMAKE_CURRENT_LIST_DIR}/host.cmake")
END
cat > host/CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.16)
project(host C Fortran)
if(REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(ti_h2 GIT_REPOSITORY "${REPOSITORY}" GIT_TAG HEAD)
  FetchContent_MakeAvailable(ti_h2)
elseif(FOLDER)
  add_subdirectory("${FOLDER}" ti_h2)
else()
  find_package(ti_h2 REQUIRED COMPONENTS fortran)
endif()
foreach(kind ti_h2 shared)
  add_executable(${kind}_program ../small.c)
  target_link_libraries(${kind}_program ti_h2::${kind} m)
endforeach()
add_library(host host.f90)
target_link_libraries(host PUBLIC ti_h2::fortran)
target_include_directories(host INTERFACE $<INSTALL_INTERFACE:include>)
install(TARGETS host EXPORT host)
install(EXPORT host DESTINATION lib/cmake/host)
install(FILES hostConfig.cmake DESTINATION lib/cmake/host)
install(FILES "${CMAKE_BINARY_DIR}/host.mod" DESTINATION include)
END
printf 'use host\ncall greet()\nend\n' > user/main.f90
cat > user/CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.16)
project(user Fortran)
find_package(host REQUIRED)
add_executable(main main.f90)
target_link_libraries(main host)
END
# Builds the host with the flag $1, installs it, and builds its user with the prefix $2 beside the host's.
host() {
    rm -rf host/build host/prefix user/build
    cmake -S host -B host/build -DCMAKE_INSTALL_PREFIX="$work/host/prefix" "$1" >/dev/null
    cmake --build host/build -j --target install >/dev/null
    host/build/ti_h2_program
    host/build/shared_program
    cmake -S user -B user/build -DCMAKE_PREFIX_PATH="$work/host/prefix;$2" >/dev/null
    cmake --build user/build >/dev/null
    user/build/main
}

step "the binary archive, without Rust, under a host that exports itself"
mkdir binary
tar -xzf "$dist"/ti-h2-*-linux-*.tar.gz -C binary --strip-components 1
(
    export PATH=/usr/bin:/bin CARGO=false RUSTC=false
    cc -Ibinary/include small.c binary/lib/libti_h2.a -lpthread -ldl -lm -o small && ./small
    host -DCMAKE_PREFIX_PATH="$work/binary" "$work/binary"
)

# These steps test what is shipped, not its speed.
export CARGO_TARGET_DIR="$work/target" CARGO_PROFILE_DEV_OPT_LEVEL=0
export CARGO_PROFILE_LIBRARY_OPT_LEVEL=0 CARGO_PROFILE_LIBRARY_CODEGEN_UNITS=16 CARGO_TERM_QUIET=true
step "the source archive, offline and without a cache of crates, by add_subdirectory and by make"
mkdir source no-crates
archive=$(ls "$dist"/ti-h2-*[0-9].tar.gz)
tar -xzf "$archive" -C source --strip-components 1
grep -q "sha256=\"$(sha256sum "$archive" | cut -d ' ' -f 1)\"" "$dist/spack_repo/ti_h2/packages/ti_h2/package.py"
(
    export CARGO_HOME="$work/no-crates" CARGO_NET_OFFLINE=true
    host -DFOLDER="$work/source" ""
    CARGO_TARGET_DIR="$work/host/build/ti_h2/cargo" make -s -C source install PREFIX="$work/offline" >/dev/null
    cc -Ioffline/include small.c offline/lib/libti_h2.a -lpthread -ldl -lm -o small && ./small
)

step "FetchContent"
host -DREPOSITORY="file://$root" ""

step "pip, from the checkout through a wheel, and from git"
python3 -m venv python
python/bin/pip install --quiet pytest meshio
CARGO_PROFILE_LIBRARY_OPT_LEVEL=1 python/bin/pip wheel --quiet --no-deps "$root"
CARGO=false python/bin/pip install --quiet ti_h2-*.whl
python/bin/pytest -q -p no:cacheprovider "$root/python/tests"
python/bin/pip uninstall --quiet --yes ti-h2
python/bin/pip install --quiet "git+file://$root"
python/bin/pytest -q -p no:cacheprovider "$root/python/tests" -k bad_input

step "cargo package"
(cd "$root" && cargo package --allow-dirty)

step "cargo install from git"
cargo install --quiet --locked --debug --git "file://$root" --features cli --root installed
installed/bin/ti-h2 capacitance sphere:2048 | grep 'capacitance  *0\.99'

step "a no_std dependant with its own panic handler"
mkdir -p dependant/src
cat > dependant/Cargo.toml <<END
[package]
name = "dependant"
edition = "2024"
[lib]
crate-type = ["staticlib"]
[dependencies]
ti-h2 = { git = "file://$root", default-features = false }
[profile.release]
opt-level = 0
panic = "abort"
lto = true
END
cat > dependant/src/lib.rs <<'END'
#![no_std]
use ti_h2::*;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

// The unwind tables of Rust's precompiled core name this, in any no_std program.
#[unsafe(no_mangle)]
extern "C" fn rust_eh_personality() {}

#[unsafe(no_mangle)]
extern "C" fn main() -> i32 {
    let space = Space::points(Coordinates::new(&[[0.0, 0.0, 0.0], [0.0, 0.0, 2.0]]));
    let (mut workspace, mut arena, mut y) = (Aligned::<100_000>::new(), Aligned::<4096>::new(), [0.0; 2]);
    let problem = Problem::new(Kernel::Laplace, space, space);
    let Ok(mut plan) = Plan::new(&problem, &Options::default(), workspace.memory(), &Serial) else { return 1 };
    let Ok(matrix) = plan.build(arena.memory(), &Serial, None) else { return 2 };
    let done = matrix.product(&Product::default(), &[1.0, 0.0], &mut y, workspace.memory(), &Serial);
    i32::from(done.is_err() || (y[1] * 8.0 * core::f64::consts::PI - 1.0).abs() > 1e-6)
}
END
cargo build --quiet --release --manifest-path dependant/Cargo.toml
cc target/release/libdependant.a -o dependant/run
dependant/run
echo "install: 11 passed, 0 failed"
