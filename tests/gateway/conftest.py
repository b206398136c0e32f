from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.gateway.cases import SLOW, play_live
from tests.gateway.desk import Desk
from tests.gateway.live import Gateway, make_certificates


@pytest.fixture(params=["FIX.4.2", "FIX.4.4"])
def fix(request):
    return request.param


@pytest.fixture
def desk(fix):
    return Desk(fix)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def strict(venue, certificates, tmp_path_factory):
    """A second gateway of the shared venue, with TLS and low limits."""
    settings = {
        "tls_cert_file": str(certificates / "venue.pem"),
        "tls_client_ca_file": str(certificates / "ca.pem"),
        "max_frame_bytes": 1024,
        "logon_timeout_s": 2,
        "max_pending_logons_per_address": 8,
    }
    sessions = {"GWCERT": {"certificate_name": "gwcert"}}
    with Gateway(venue, tmp_path_factory.mktemp("strict"), "strict", {"fix": settings}, sessions) as gateway:
        yield gateway


@pytest.fixture(scope="session")
def isld(venue, tmp_path_factory):
    """A second gateway of the shared venue, under the name that QuickFIX's cases use, with the default limits."""
    with Gateway(venue, tmp_path_factory.mktemp("isld"), "isld", {"venue": {"comp_id": "ISLD"}}) as gateway:
        yield gateway


@pytest.fixture(scope="session")
def slow_cases(isld):
    """They only wait for heartbeats, so the first test file starts them and the last one collects them."""
    with ThreadPoolExecutor(4) as pool:
        yield {case.name: pool.submit(play_live, case, isld.address) for case in SLOW}
