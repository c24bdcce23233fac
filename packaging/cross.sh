#!/bin/sh
# `make test-cross`: other compilers and platforms. Arguments: a folder to work in, and the steps to take, or none for all.
#
# On Debian it needs clang-19, flang-19, llvm-19, gcc-aarch64-linux-gnu, libc6-dev-arm64-cross, qemu-user, gcc-i686-linux-gnu,
# libc6-dev-i386-cross, gcc-mingw-w64-x86-64 and wine.
# Rust's library for each platform comes from `rustup target add`, or else is compiled from rust-src.
set -eu
mkdir -p "$1"
work=$(cd "$1" && pwd)
shift
strict="-O2 -Wall -Wextra -Werror -Iinclude"
export CARGO_TARGET_DIR="$work"
PATH=$PATH:/usr/lib/llvm-19/bin

# Makes the libraries for the platform $1 in $work/$1/lib. Settings for the tools follow.
libraries() {
    triple=$1 lib=$work/$1/lib
    shift
    [ -d "$(rustc --print target-libdir --target "$triple")" ] || set -- "$@" RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_STD=std
    env RUST_TARGET="$triple" "$@" "$work/archive" . "$lib"
}

# The archive $1 exports the C interface, and nothing that could collide with a host's names.
exports() {
    llvm-nm --extern-only --defined-only --just-symbol-name "$1" | grep -v -e '^$' -e ':$' > "$work/symbols"
    grep -q 'ti_h2_matvec$' "$work/symbols"
    # Constants that the compiler pools have names that start with __, or in MSVC hold an @.
    ! grep -v -e '^_\{0,1\}ti_h2_' -e 'rust_eh_personality$' -e EMPTY_PANIC -e '^\.refptr\.' -e '^__.*@' -e '^__imp_' "$work/symbols"
}

# Compiles the C tests with $1, and runs them with $2.
programs() {
    for name in product solves saving errors callbacks threads; do
        # shellcheck disable=SC2046,SC2086
        $1 $strict "c_tests/$name.c" "$lib/libti_h2.a" -lpthread $(sed -n "s/^$3://p" packaging/system-libraries | sed 's/ / -l/g') \
            -o "$work/$name.exe"
        case $name in saving) argument=saved ;; threads) argument=8 ;; *) argument= ;; esac
        # shellcheck disable=SC2086
        (cd "$work" && $2 "./$name.exe" $argument)
    done
}

llvm() {
    libraries "$(rustc --print host-tuple)" CC=clang AR=llvm-ar OBJCOPY=llvm-objcopy
    exports "$lib/libti_h2.a"
    programs clang "" other
    for source in c_tests/module.f90 c_tests/stages.f90; do
        flang-new -O2 -Iinclude -module-dir "$work" include/ti_h2.f90 $source "$lib/libti_h2.a" -L/usr/lib/llvm-19/lib -o "$work/fortran"
        "$work/fortran" "$work/saved"
    done
}

arm() {
    tool=aarch64-linux-gnu emulator="qemu-aarch64 -L /usr/aarch64-linux-gnu"
    libraries aarch64-unknown-linux-gnu CC=$tool-gcc AR=$tool-ar OBJCOPY=$tool-objcopy
    exports "$lib/libti_h2.a"
    programs $tool-gcc "$emulator" other
    # The unit tests compare NEON with the portable path; the files of format version 1 were written on x86.
    for tests in --lib "--test suite saving::"; do
        # shellcheck disable=SC2086
        env "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=$tool-gcc" "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$emulator" \
            RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_STD=std cargo test --quiet --target "$triple" $tests
    done
}

i686() {
    root=/usr/i686-linux-gnu/lib
    CARGO_TARGET_I686_UNKNOWN_LINUX_GNU_LINKER=i686-linux-gnu-gcc \
        CARGO_TARGET_I686_UNKNOWN_LINUX_GNU_RUNNER="$root/ld-linux.so.2 --library-path $root" \
        RUSTC_BOOTSTRAP=1 CARGO_UNSTABLE_BUILD_STD=std \
        cargo test --quiet --target i686-unknown-linux-gnu --test suite -- workspace tolerance::laplace
}

mingw() {
    tool=x86_64-w64-mingw32
    export WINEPREFIX="$work/wine" WINEDEBUG=-all
    libraries x86_64-pc-windows-gnu CC=$tool-gcc AR=$tool-ar
    exports "$lib/libti_h2.a"
    programs "$tool-gcc -static -D__USE_MINGW_ANSI_STDIO" wine windows
    $tool-gcc -Iinclude examples/first.c "$lib/libti_h2.dll.a" -o "$lib/first.exe"
    wine "$lib/first.exe" | grep '0\.9998'
}

# Linking for these two needs their makers' kits, so only the archives are made.
apple() {
    libraries aarch64-apple-darwin CC=true AR=llvm-ar
    exports "$lib/libti_h2.a"
}

msvc() {
    libraries x86_64-pc-windows-msvc AR=llvm-lib
    exports "$lib/ti_h2.lib"
}

rustc --edition 2024 packaging/archive.rs -o "$work/archive"
[ $# -gt 0 ] || set -- llvm arm i686 mingw apple msvc
for step; do
    echo "== $step"
    $step
done
echo "cross: $# passed, 0 failed"
