"""Fetching the photometry, from a server on this machine that holds a stand-in."""

import gzip
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pooch
import pytest

from fgee_sm.datasets import _photometry, fetch_photometry

CONTENT = b"id,cs,photometry.1,photometry.2\n1,0,0.5,1.5\n1,1,0.25,2\n"
SHARED = Path(__file__).parents[3] / "shared" / "data"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.n_requests += 1
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.status, server.n_requests = CONTENT, 200, 0
        monkeypatch.setattr(_photometry, "_URL", f"http://127.0.0.1:{server.server_port}/data.csv")
        monkeypatch.setattr(_photometry, "_SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setenv("FGEE_SM_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_it_is_downloaded_once(server, tmp_path):
    assert fetch_photometry()["photometry.2"].tolist() == [1.5, 2]
    assert fetch_photometry().shape == (2, 4)
    assert server.n_requests == 1
    assert (tmp_path / "photometry_cue.csv").read_bytes() == CONTENT


def test_the_default_folder_is_the_users_cache(server, tmp_path, monkeypatch):
    monkeypatch.delenv("FGEE_SM_DATA")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache" / name)
    fetch_photometry()
    assert (tmp_path / "cache" / "fgee_sm" / "photometry_cue.csv").exists()


@pytest.mark.parametrize(("suffix", "pack"), [("", bytes), (".gz", gzip.compress)])
def test_a_file_in_the_folder_needs_no_network(server, tmp_path, suffix, pack):
    (tmp_path / f"photometry_cue.csv{suffix}").write_bytes(pack(CONTENT))
    assert fetch_photometry().shape == (2, 4)
    assert server.n_requests == 0


def test_a_wrong_download_is_refused_and_not_kept(server, tmp_path):
    server.content = CONTENT.replace(b"1.5", b"1.6")
    with pytest.raises(ValueError, match="SHA256 hash"):
        fetch_photometry()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("suffix", "content"),
    [("", CONTENT[:-3]), (".gz", CONTENT), (".gz", gzip.compress(CONTENT, mtime=0)[:-9])],
    ids=["edited", "not compressed", "cut short"],
)
def test_a_wrong_file_is_refused_and_left_alone(server, tmp_path, suffix, content):
    path = tmp_path / f"photometry_cue.csv{suffix}"
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is damaged or was edited"):
        fetch_photometry()
    assert path.read_bytes() == content
    assert server.n_requests == 0


def test_a_failed_download_says_what_to_do(server):
    server.status = 404
    with pytest.raises(OSError, match="set the environment variable FGEE_SM_DATA"):
        fetch_photometry()


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real data are not shipped")
def test_the_real_file_has_the_hash(monkeypatch):
    monkeypatch.setenv("FGEE_SM_DATA", str(SHARED))
    data = fetch_photometry()
    assert data.shape == (690, 129)
    assert data["id"].nunique() == 7
    assert (data["trial"].isna() == (data["cs"] == 1)).all()
