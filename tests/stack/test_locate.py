import os

import pytest

from firmup.locate import locate
from firmup.stack.folder import DataFolder, Running
from firmup_domain.errors import UserError
from firmup_runtime.token import operator_token


@pytest.fixture
def announce(tmp_path, monkeypatch):
    """Does to a folder what a starting stack does."""
    monkeypatch.setenv("FIRMUP_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    folders = []

    def announce(name, port, token_given=False):
        config, folder = tmp_path / f"{name}.toml", DataFolder(tmp_path / name)
        config.write_text('listen.http = "127.0.0.1:0"')
        folders.append(folder)
        folder.lock()
        folder.announce(Running(os.getpid(), str(config), {"FIRMUP_LISTEN_HTTP": f"127.0.0.1:{port}"}, token_given))
        operator_token(folder.path)
        return folder

    yield announce
    for folder in folders:
        folder.unlock()


def test_either_flag_alone_finds_the_venue_and_its_token(announce, tmp_path):
    announce("firmup-data", 1001)
    announce("two", 1002)
    for found in (locate(tmp_path / "two.toml", None), locate(None, tmp_path / "two")):
        assert (found.http_url, found.token) == ("http://127.0.0.1:1002", operator_token(tmp_path / "two"))
    assert locate(None, None).http_url == "http://127.0.0.1:1001"


def test_without_flags_the_only_running_venue_is_found_and_several_are_listed(announce, capsys):
    with pytest.raises(UserError, match=r"there is no venue in .*firmup-data"):
        locate(None, None)
    one, two = announce("one", 1001), announce("two", 1002)
    with pytest.raises(UserError, match="several venues are running") as raised:
        locate(None, None)
    assert all(str(folder.path) in str(raised.value) for folder in (one, two))
    one.unlock()
    assert locate(None, None).data_dir == two.path
    assert capsys.readouterr().err == f"Using the venue in {two.path}\n"


def test_a_stopped_venue_keeps_its_configuration(announce, tmp_path):
    announce("one", 1001).unlock()
    (tmp_path / "one.toml").write_text('venue.comp_id = "KEPT"')
    assert locate(None, tmp_path / "one").config.venue.comp_id == "KEPT"


def test_a_token_from_the_environment_must_be_given_again(announce, tmp_path, monkeypatch):
    announce("one", 1001, token_given=True)
    with pytest.raises(UserError, match="was started with FIRMUP_OPERATOR_TOKEN"):
        locate(None, tmp_path / "one").api()
    monkeypatch.setenv("FIRMUP_OPERATOR_TOKEN", "given")
    assert locate(None, tmp_path / "one").token == "given"
