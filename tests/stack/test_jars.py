import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from firmup.stack.jars import fetch_jars, parse_jars
from firmup.stack.ports import free_address
from firmup_domain.errors import UserError

FILES = {"/org/example/one/1.0/one-1.0.jar": b"first", "/org/example/two_2.13/2.5/two_2.13-2.5.jar": b"second"}
JARS = parse_jars(
    f"# a comment\n{hashlib.sha256(b'first').hexdigest()}  org.example:one:1.0\n"
    f"{hashlib.sha256(b'second').hexdigest()}  org.example:two_2.13:2.5\n"
)


@pytest.fixture
def repository(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = server.files.get(self.path)
            server.served += body is not None
            self.send_response(404 if body is None else 200)
            self.end_headers()
            self.wfile.write(body or b"")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.served = dict(FILES), 0
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("FIRMUP_CACHE", str(tmp_path))
        monkeypatch.setenv("FIRMUP_MAVEN_REPOSITORY", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_jars_are_fetched_once_however_many_ask_together(repository, capsys):
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: fetch_jars("sample", JARS), range(3)))
    assert [[path.read_bytes() for path in paths] for paths in found] == [[b"first", b"second"]] * 3
    assert repository.served == 2
    assert "2/2" in capsys.readouterr().err


def test_a_damaged_cache_is_fetched_again(repository):
    fetch_jars("sample", JARS)[0].write_bytes(b"fir")
    assert fetch_jars("sample", JARS)[0].read_bytes() == b"first"


@pytest.mark.parametrize(("body", "cause"), [(b"altered", "pinned SHA-256"), (None, "not found")])
def test_a_wrong_or_missing_jar_is_named_and_nothing_is_kept(repository, tmp_path, body, cause):
    repository.files["/org/example/one/1.0/one-1.0.jar"] = body
    with pytest.raises(UserError, match=rf"one-1\.0\.jar.*{cause}"):
        fetch_jars("sample", JARS)
    assert [path.name for path in (tmp_path / "jars").iterdir()] == ["sample.lock"]


def test_an_unreachable_repository_is_one_line(repository, monkeypatch):
    monkeypatch.setenv("FIRMUP_MAVEN_REPOSITORY", f"http://{free_address()}")
    with pytest.raises(UserError, match=r"^cannot fetch sample: [^\n]*refused[^\n]*$"):
        fetch_jars("sample", JARS[:1])
