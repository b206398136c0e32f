"""`make check-install`: the last commit, far from the checkout, from a wheel and from a git URL with no compiler."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from firmup.stack import starter_config, with_free_ports

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    print("+", *command, flush=True)
    subprocess.run(command, cwd=cwd, check=True, timeout=900)


def check(folder, requirement, compiled):
    run(sys.executable, "-m", "venv", folder, cwd=folder.parent)
    run(folder / "bin" / "pip", "install", "--quiet", requirement, cwd=folder)
    is_as_expected = f"from firmup_fix import _compiled; assert _compiled.IN_USE is {compiled}"
    run(folder / "bin" / "python", "-c", is_as_expected, cwd=folder)
    firmup = folder / "bin" / "firmup"
    scenarios = sorted(folder.glob("lib/*/site-packages/firmup/scenarios/*.yaml"))
    assert scenarios, "the package has no scenarios"
    run(firmup, "simulate", *scenarios, cwd=folder)
    run(firmup, "demo", cwd=folder)
    (folder / "firmup.toml").write_text(with_free_ports(starter_config()))
    with subprocess.Popen([firmup, "up", "--config", "firmup.toml"], cwd=folder, stdout=subprocess.PIPE) as up:
        try:
            first = up.stdout.readline()
            print(first.decode(), end="")
            assert first.startswith(b"Ready in")
        finally:
            up.terminate()
        up.stdout.read()
    assert up.returncode == 0


def main():
    os.environ.pop("PYTHONPATH", None)
    os.environ["PIP_DISABLE_PIP_VERSION_CHECK"] = "1"
    url = f"git+{ROOT.as_uri()}"
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", url, cwd=folder)
        check(folder / "from-wheel", next(folder.glob("firmup-*.whl")), compiled=True)
        os.environ["CC"] = str(folder / "no-compiler")
        check(folder / "from-git", url, compiled=False)
    print("Both installs work.")


if __name__ == "__main__":
    main()
