#!/bin/sh
# Uses the library from outside the checkout, as its users do. The git steps see only what is
# committed.
set -eu
root=$(pwd)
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

# These steps test what is shipped, not its speed.
export CARGO_TARGET_DIR="$work/target" CARGO_PROFILE_DEV_OPT_LEVEL=0
export CARGO_PROFILE_LIBRARY_OPT_LEVEL=1 CARGO_PROFILE_LIBRARY_CODEGEN_UNITS=16
step "cargo package"
(cd "$root" && cargo package --quiet --allow-dirty --no-verify)
tar -xzf target/package/ti-h2-*.crate
make -s -C ti-h2-*/ run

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
echo "install: 6 passed, 0 failed"
