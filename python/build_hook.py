"""Compiles the shared library into the wheel, beside the header that describes it."""

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Library(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        cargo = shutil.which(os.environ.get("CARGO", "cargo"))
        if cargo is None:
            raise RuntimeError("ti-h2 needs Rust's cargo to build from source")
        flags = [
            "rustc",
            "--lib",
            "--profile",
            "library",
            "--crate-type",
            "cdylib",
            "--features",
            "capi",
        ]
        command = [cargo, *flags, "--message-format", "json-render-diagnostics"]
        said = subprocess.check_output(command, cwd=self.root, text=True)
        files = [
            name for line in said.splitlines() for name in json.loads(line).get("filenames", [])
        ]
        library = [name for name in files if name.endswith((".so", ".dylib", ".dll"))][-1]
        # An editable install imports the checkout's own folder, so these go to one of their own.
        for source in (Path(library), Path(self.root, "include", "ti_h2.h")):
            build_data["force_include"][str(source)] = f"ti_h2.libs/{source.name}"
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
