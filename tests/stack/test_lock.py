import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


def pins(lines):
    return {(canonicalize_name(each.name), str(each.specifier)) for each in map(Requirement, lines)}


def test_the_lock_holds_every_dependency_at_its_pin_and_names_no_host():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["dev"], *settings["build-system"]["requires"]]
    lock = (ROOT / "constraints.txt").read_text()
    assert pins(wanted) - pins(lock.splitlines()) == set(), "run `make lock`"
    assert "://" not in lock
