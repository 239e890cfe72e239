"""`make data`, against a server of our own on loopback."""

import csv
import hashlib
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from scripts import data

ROOT = Path(__file__).parents[2]
FILES = {"soil/a.dat": b"1 2\n", "tanks/b.mat": b"\0\1"}


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server with two files, and a list of sources that pins them."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            if self.path not in server.files:
                return self.send_error(404)
            self.send_response(200)
            self.end_headers()
            return self.wfile.write(server.files[self.path])

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.asked = []
    server.files = {f"/who/what/c0ffee/old%20{name}": content for name, content in FILES.items()}
    server.command = [str(tmp_path / "data"), f"--mirror=http://127.0.0.1:{server.server_port}"]
    rows = [
        f"{n},who/what,c0ffee,old {n},{hashlib.sha256(c).hexdigest()}" for n, c in FILES.items()
    ]
    (tmp_path / "sources.csv").write_text("\n".join(["file,github,commit,path,sha256", *rows]))
    monkeypatch.setattr(data, "SOURCES", tmp_path / "sources.csv")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


def held(tmp_path):
    folder = tmp_path / "data"
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.glob("*/*")}


def test_only_absent_or_damaged_files_are_fetched(mirror, tmp_path):
    data.main([*mirror.command, "--set=soil"])
    assert list(held(tmp_path)) == ["soil/a.dat"]
    data.main(mirror.command)
    (tmp_path / "data/tanks/b.mat").write_bytes(b"cut short")
    data.main(mirror.command)
    assert held(tmp_path) == FILES
    assert [path[-5:] for path in mirror.asked] == ["a.dat", "b.mat", "b.mat"]


@pytest.mark.parametrize(("served", "cause"), [(None, "404"), (b"changed", "SHA256")])
def test_a_bad_download_is_named_and_leaves_nothing(mirror, tmp_path, capsys, served, cause):
    first = next(iter(mirror.files))
    del mirror.files[first]
    mirror.files |= {first: served} if served else {}
    with pytest.raises(SystemExit, match="2"):
        data.main(mirror.command)
    assert re.search(f"1 of 2 files.*\nsoil/a.dat: {cause}", capsys.readouterr().err)
    assert list(held(tmp_path)) == ["tanks/b.mat"]


def test_every_set_that_the_benchmarks_read_is_pinned():
    sources = list(csv.DictReader(data.SOURCES.read_text().splitlines()))
    loaders = [ROOT / "scripts" / name for name in ("datasets.py", "driven_records.py")]
    read = re.findall(r'folder / "(\w+)"', "".join(path.read_text() for path in loaders))
    assert set(read) == {source["file"].split("/")[0] for source in sources}
    assert {(len(source["commit"]), len(source["sha256"])) for source in sources} == {(40, 64)}


@pytest.mark.parametrize("target", ["jura", "benchmarks"])
def test_make_fetches_unless_a_folder_is_given(target):
    def printed(*settings):
        command = ["make", "--dry-run", target, *settings]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout

    assert re.search(r'scripts\.data "data".*scripts\.\w+ "data"', printed(), re.S)
    assert "scripts.data" not in printed("DATA=mine")
