"""Holds today's interface to each release's: `make test-released`. It needs the git history.

For C, the released headers are renamed and compiled beside today's, with an assertion for each
constant and field. Their functions are declared again with today's types, which fails on a change.
For Rust, cargo-semver-checks compares the two crates.
"""

import re
import subprocess
from pathlib import Path

RELEASES = ["be6b2cb"]
# The library writes or indexes these without being told their size, so they cannot grow.
FIXED = {"error", "convergence", "mirror", "import"}


def renamed(text):
    return text.replace("ti_h2_", "old_h2_").replace("TI_H2_", "OLD_H2_")


def assertions(header):
    for name in re.findall(r"(?:#define |\n +)TI_H2_(\w+) (?:= )?\d", header):
        yield f"(long)TI_H2_{name} == (long)OLD_H2_{name}"
    for body, name in re.findall(r"typedef struct \{([^}]*)\} ti_h2_(\w+);", header):
        new, old = f"ti_h2_{name}", f"old_h2_{name}"
        yield f"sizeof({new}) {'==' if name in FIXED else '>='} sizeof({old})"
        for kind, field, count in re.findall(r"(\w[\w ]*[ *]+)(\w+)(\[\d+\])?;", body):
            yield f"offsetof({new}, {field}) == offsetof({old}, {field})"
            yield f"__builtin_types_compatible_p(__typeof__((({new} *)0)->{field}), {kind}{count})"


def check_c(release):
    paths = [f"{release}:include/{name}.h" for name in ("ti_h2", "ti_h2_mpi")]
    header = re.sub(
        r'//.*|#include ".*', "", subprocess.check_output(["git", "show", *paths], text=True)
    )
    functions = re.findall(r"^[\w *]+\(?\*?(ti_h2_\w+)\)?\([^;]*\);", header, re.MULTILINE)
    declarations = re.findall(r"^[\w *]+\(?\*?ti_h2_\w+\)?\([^;]*\);", header, re.MULTILINE)
    checks = list(assertions(header))
    assert len(functions) > 30 and len(checks) > 300
    source = ['#include "ti_h2_mpi.h"', renamed(header)]
    # A function that is gone would merely be declared anew, so each is named first.
    source += [f"__typeof__({name}) *has_{name};" for name in functions] + declarations
    source += [f'_Static_assert({check}, "{check}");' for check in checks]
    path = Path("target/releases", f"{release}.c")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(source))
    subprocess.run(["mpicc", "-std=c11", "-Werror", "-Iinclude", "-fsyntax-only", path], check=True)
    print(f"{release}: {len(functions)} functions and {len(checks)} facts of the C headers hold")


def check_rust(release):
    tree = Path("target/releases", release)
    tree.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", release])
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    # The version is below 1, where a new minor number would excuse any break.
    command = ["cargo", "semver-checks", "--release-type", "minor", "--default-features"]
    subprocess.run([*command, "--baseline-root", tree], check=True)


for release in RELEASES:
    check_c(release)
    check_rust(release)
print(f"released: {2 * len(RELEASES)} passed, 0 failed")
