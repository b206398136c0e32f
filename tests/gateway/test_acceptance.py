import pytest

from tests.fix.acceptance import needs_cases
from tests.gateway.cases import QUICK, play_live

pytestmark = [needs_cases, pytest.mark.usefixtures("slow_cases")]


@pytest.mark.parametrize("case", QUICK, ids=lambda case: case.name)
def test_session_case(isld, case):
    play_live(case, isld.address)
