"""Compiles the FIX codec's shortcuts into the package. Where that fails, the package is built without them."""

import os
import shlex
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_SOURCE = Path("libs/firmup_fix/_shortcuts.c")
_MODULE = f"{_SOURCE.stem}{sysconfig.get_config_var('EXT_SUFFIX')}"


class CompileShortcuts(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root) / _SOURCE
        self._scratch = tempfile.TemporaryDirectory()
        module = (source.parent if version == "editable" else Path(self._scratch.name)) / _MODULE
        module.unlink(missing_ok=True)  # a venue may be running on it, and it must not outlive its source
        compiler = shlex.split(os.environ.get("CC") or "cc")
        options = ["-O3", "-shared", "-fPIC", "-fstack-protector-strong", f"-I{sysconfig.get_path('include')}"]
        try:
            subprocess.run([*compiler, *options, source, "-o", module], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"The FIX codec will run in Python alone, which is slower: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(module)] = f"firmup_fix/{_MODULE}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
