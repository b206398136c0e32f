"""Every test of the FIX library runs with the compiled shortcuts, and again without."""

import pytest

from firmup_fix import _compiled as compiled

BUILT = compiled.IN_USE


@pytest.fixture(autouse=True, params=["compiled", "python"])
def _codec(request, monkeypatch):
    if request.param == "compiled" and not BUILT:
        pytest.skip("this install was built without a C compiler")
    monkeypatch.setattr(compiled, "IN_USE", request.param == "compiled")
