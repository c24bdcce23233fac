#!/bin/sh
# `make dist`: a source archive that builds offline, a binary one that needs no Rust, and a Spack repository
# for the first. Arguments: the folder for them, the version, and Rust's name of the platform.
set -eu
rm -rf "$1"
mkdir -p "$1"
dist=$(cd "$1" && pwd) source=ti-h2-$2 binary=ti-h2-$2-$3
cargo=${CARGO:-cargo}

mkdir -p "$dist/$source/.cargo"
$cargo package --list --allow-dirty | grep -v -e '^\.cargo_vcs_info' -e '^Cargo\.toml\.orig' | tar -cf - -T - | tar -xf - -C "$dist/$source"
$cargo vendor --quiet --locked --respect-source-config "$dist/$source/vendor"
cat > "$dist/$source/.cargo/config.toml" <<'END'
[source.crates-io]
replace-with = "vendored"

[source.vendored]
directory = "vendor"
END

# The MPI layer must be compiled with the user's own MPI.
${MAKE:-make} -s install DESTDIR= PREFIX="$dist/$binary" LIBDIR="$dist/$binary/lib" HAS_MPI= >/dev/null
cp -R README.md LICENSE-APACHE LICENSE-MIT docs examples "$dist/$binary/share/ti_h2"

for name in "$source" "$binary"; do
    tar -czf "$dist/$name.tar.gz" -C "$dist" "$name"
    rm -rf "${dist:?}/$name"
done

repository=$dist/spack_repo/ti_h2
mkdir -p "$repository/packages/ti_h2"
printf 'repo:\n  namespace: ti_h2\n  api: v2.0\n' > "$repository/repo.yaml"
sum=$({ sha256sum || shasum -a 256; } < "$dist/$source.tar.gz" | cut -d ' ' -f 1)
sed -e "s|@VERSION@|$2|" -e "s|@SHA256@|$sum|" packaging/spack/package.py > "$repository/packages/ti_h2/package.py"
