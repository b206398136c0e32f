import pytest

from tests.fix.acceptance import needs_cases
from tests.gateway.cases import SLOW


@needs_cases
@pytest.mark.parametrize("case", SLOW, ids=lambda case: case.name)
def test_heartbeat_case(slow_cases, case):
    slow_cases[case.name].result()
