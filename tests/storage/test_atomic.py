import os
import stat
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cgpjax.storage import archive, atomic


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path, mode):
    target, link = tmp_path / "model", tmp_path / "latest"
    target.write_text("old")
    target.chmod(mode)
    link.symlink_to(target)
    atomic.write(link, "new")
    assert (link.is_symlink(), target.read_text()) == (True, "new")
    assert stat.S_IMODE(target.stat().st_mode) == mode
    assert sorted(tmp_path.iterdir()) == [link, target]


def test_a_new_file_has_the_usual_mode(tmp_path):
    atomic.write(tmp_path / "ours", "new")
    (tmp_path / "usual").write_text("new")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(pipe.read_text)
        atomic.write(pipe, "new")
        assert (reader.result(), pipe.is_fifo()) == ("new", True)


def test_a_device_is_written_to():
    screen, terminal = os.openpty()
    atomic.write(os.ttyname(terminal), "new")
    assert os.read(screen, 10) == b"new"
    for each in (screen, terminal):
        os.close(each)


def test_an_archive_holds_its_arrays_alone_and_no_pickle(tmp_path):
    atomic.write(tmp_path / "a.npz", archive.pack({"x": [1.5]}))
    with np.load(tmp_path / "a.npz") as found:
        assert dict(found) == {"x": 1.5}
    with pytest.raises(ValueError, match="allow_pickle"):
        archive.pack({"x": np.array([{}])})


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    atomic.write(tmp_path / "a.npz", archive.pack({"x": [1.5]}))
    monkeypatch.setattr(np.lib.format, "read_array", exhaust)
    with pytest.raises(MemoryError):
        archive.unpack(tmp_path / "a.npz")


def test_an_array_that_claims_more_than_any_memory_is_damage(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**55,)}
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as bundle, bundle.open("x.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(ValueError, match="damaged"):
        archive.unpack(tmp_path / "a.npz")
