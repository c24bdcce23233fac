"""Holds today's interface to each release's: `make test-released`. It needs the git history.

For C, the released headers are renamed and compiled beside today's, with an assertion for each
constant and field. Their functions are declared again with today's types, which fails on a change.
For Rust, rustdoc describes both crates, and each fact of the released one must still hold.
"""

import json
import os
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


def shape(node):
    """A type or signature, without rustdoc's numbering and the private modules in its paths."""
    if isinstance(node, list):
        return [shape(part) for part in node]
    if not isinstance(node, dict):
        return node.split("::")[-1] if isinstance(node, str) else node
    return {key: shape(value) for key, value in node.items() if key != "id"}


def facts(index, number, path):
    """What a program may rely on, of one item and its members."""
    item = index[str(number)]
    [(kind, inner)] = item["inner"].items()
    name, members, closed = f"{path}{item['name']}", [], "non_exhaustive" not in item["attrs"]

    def named(numbers):
        return [index[str(member)]["name"] for member in numbers if member is not None]

    if kind == "use":
        yield from facts(index, inner["id"], path)
    elif kind == "module":
        members = inner["items"]
    elif kind == "impl":
        if not inner["trait"]:
            for member in inner["items"]:
                yield from facts(index, member, path)
        elif not (inner["blanket_impl"] or inner["is_negative"]):
            yield f"{path} implements {shape([inner['trait'], inner['for'], inner['generics']])}"
    elif kind in ("struct", "variant"):
        form = inner["kind"] if isinstance(inner["kind"], dict) else {"tuple": []}
        [fields] = form.values()
        listed = fields["fields"] if isinstance(fields, dict) else fields
        members = [field for field in listed if field is not None]
        hidden = fields["has_stripped_fields"] if isinstance(fields, dict) else None in fields
        yield f"{kind} {name} {shape(inner.get('generics') or inner.get('discriminant'))}"
        if closed and not hidden:
            yield f"{name} has only the fields {named(members)}"
    elif kind == "enum":
        members = inner["variants"]
        yield f"enum {name} {shape(inner['generics'])}"
        if closed:
            yield f"{name} has only the variants {named(members)}"
    elif kind == "trait":
        members = inner["items"]
        needed = [m for m in members if not index[str(m)]["inner"]["function"]["has_body"]]
        rules = [inner[key] for key in ("is_unsafe", "is_dyn_compatible", "generics", "bounds")]
        yield f"trait {name} {shape(rules)} needs only {sorted(named(needed))}"
    elif kind == "function":
        inputs = [given for _, given in inner["sig"]["inputs"]]
        yield f"fn {name} {shape([inputs, inner['sig']['output'], inner['generics'], inner['header']])}"
    else:
        yield f"{kind} {name} {shape(inner)}"
    for member in members + (inner["impls"] if kind in ("struct", "enum") else []):
        yield from facts(index, member, f"{name}::")


def interface(tree):
    # Rustdoc's JSON is not stable yet, so both sides must come from one toolchain.
    target = Path("target/releases/build").resolve()
    environment = os.environ | {"RUSTC_BOOTSTRAP": "1", "CARGO_TARGET_DIR": str(target)}
    output = target / "doc/ti_h2.json"
    output.unlink(missing_ok=True)
    command = ["cargo", "rustdoc", "-q", "--lib", "--", "-Zunstable-options", "-wjson"]
    subprocess.run(command, cwd=tree, env=environment, check=True)
    crate = json.loads(output.read_text())
    return set(facts(crate["index"], crate["root"], ""))


def check_rust(release):
    tree = Path("target/releases", release)
    tree.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", release])
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    released = interface(tree)
    broken = sorted(released - interface("."))
    assert len(released) > 500
    assert not broken, "no longer true:\n" + "\n".join(broken)
    print(f"{release}: {len(released)} facts of the Rust interface hold")


for release in RELEASES:
    check_c(release)
    check_rust(release)
print(f"released: {2 * len(RELEASES)} passed, 0 failed")
