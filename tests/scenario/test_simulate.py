import os
import subprocess
from pathlib import Path

import pytest

from firmup.scenario.load import find, load, shipped
from firmup.scenario.player import Player
from firmup.scenario.simulated import SimulatedStage
from firmup_domain.errors import UserError
from tests.support.tools import FIRMUP

HEAD = "name: x\nrulebook: icx\nprevious_close: 10.00\nsteps:\n"


@pytest.mark.parametrize("fix", ["FIX.4.2", "FIX.4.4"])
@pytest.mark.parametrize("path", find([]), ids=lambda path: path.stem)
async def test_shipped_scenario(path, fix):
    scenario = load(path)
    steps = [played async for played in Player(scenario, SimulatedStage(scenario, fix)).play()]
    assert len(steps) == len(scenario.steps)
    assert [played for played in steps if not played.passed] == []


def test_the_filings_examples_are_shipped_unchanged():
    originals = Path(__file__).parents[3] / "shared" / "scenarios"
    if not originals.is_dir():
        pytest.skip("../shared/scenarios is missing")
    for original in originals.glob("*.yaml"):
        assert (shipped() / original.name).read_text() == original.read_text()


def test_a_failure_shows_both_sides_and_a_bad_file_stops_no_other(tmp_path):
    (tmp_path / "a.yaml").write_text(HEAD + "  - {quote: [10, 10.02]}\n  - {by: A, cancel: c, expect: [cancelled c]}\n")
    (tmp_path / "b.yaml").write_text("steps: [")
    result = subprocess.run([*FIRMUP, "simulate", tmp_path, "icx-01"], capture_output=True, text=True)
    assert result.returncode == 1
    assert "expected: cancelled c\n        happened: cancel-rejected c" in result.stdout
    assert result.stdout.splitlines()[-1] == "1 passed, 2 failed"
    assert "b.yaml: line 1:" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "  - {quote: [10]}", "line 5, step 1: quote[2]: is missing"),
        (HEAD + "  - {wait: 1}\n  - {by: A, firm: f, side: up, qty: 1}", "line 6, step 2: side: Input should be"),
        (HEAD + "  - {by: A, firm: f, side: buy}", "a firm step needs qty"),
        (HEAD + "  - {by: A, firm: f, side: buy, qty: 1, limt: 2}", "a firm step has no key limt"),
        (HEAD + "  - {wait: 1, halt: true}", "it has wait and halt"),
        (HEAD + "  - {wait: 1, wait: 2}", "line 5: the key wait appears twice"),
        (HEAD + "  - {wait: 1, expect: [filled f]}", "'filled f' must be"),
        (HEAD + "  - {firm_ups: {A: half}}", "credits over invitations"),
        (HEAD + "  - &a [*a]", "nested too deeply"),
        (HEAD.replace("icx", "lse") + "  - {wait: 1}", "rulebook: unknown rulebook 'lse'"),
        ("", "a scenario is a mapping"),
    ],
)
def test_a_wrong_scenario_names_its_file_place_and_cause(tmp_path, text, message):
    path = tmp_path / "wrong.yaml"
    path.write_text(text)
    with pytest.raises(UserError) as error:
        load(path)
    assert str(error.value).startswith(f"{path}: ")
    assert message in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_as_windows_saves_it(tmp_path, encoding):
    original = shipped() / "icx-01.yaml"
    (tmp_path / "s.yaml").write_bytes(original.read_text().replace("\n", "\r\n").encode(encoding))
    assert load(tmp_path / "s.yaml") == load(original)


def test_a_name_that_the_terminal_cannot_show(tmp_path):
    (tmp_path / "s.YAML").write_text(HEAD.replace("name: x", "name: Montréal") + "  - {wait: 1}", encoding="utf-8")
    environ = os.environ | {"PYTHONIOENCODING": "ascii"}
    result = subprocess.run([*FIRMUP, "simulate", tmp_path], capture_output=True, text=True, env=environ)
    assert "Montr\\xe9al" in result.stdout
    assert result.stdout.endswith("1 passed, 0 failed\n")
