from functools import cache

import pytest

from firmup_fix.dictionary import Dictionary, venue_dictionary
from tests.fix.acceptance import ROOT, load_cases, needs_cases, play
from tests.fix.echo import EchoAcceptor

pytestmark = needs_cases
CASES = load_cases()


@cache
def standard_dictionary(begin_string):
    return Dictionary.load(ROOT / f"{begin_string.replace('.', '')}.xml")


def test_every_case_is_found():
    assert len(CASES) == 117


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_with_the_standard_dictionary(case):
    play(case, EchoAcceptor(standard_dictionary(case.begin_string), case.comp_id))


@pytest.mark.parametrize("case", [case for case in CASES if case.session_messages_only], ids=lambda case: case.name)
def test_with_the_venue_dictionary(case):
    play(case, EchoAcceptor(venue_dictionary(case.begin_string), case.comp_id))


def test_the_runner_notices_a_wrong_answer():
    case = next(case for case in CASES if case.name == "fix44/4b_ReceivedTestRequest")
    steps = [
        step._replace(text=step.text.replace("HELLO", "BYE")) if step.action == "E" else step for step in case.steps
    ]
    with pytest.raises(AssertionError, match="112=BYE"):
        play(case._replace(steps=steps), EchoAcceptor(venue_dictionary("FIX.4.4"), "TW44"))
