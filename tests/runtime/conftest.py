import jax
import pytest

from cgpjax.runtime import cache, programs


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The cache's folder, for this process and new ones. It does not exist yet."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    return tmp_path / "cgpjax"


@pytest.fixture
def entries(home, monkeypatch):
    """Turns our cache on in this process, with no program in memory, and counts its entries."""
    monkeypatch.setattr(cache, "is_wanted", lambda: True)
    monkeypatch.setattr(programs, "_recent", programs.RecentPrograms(8))
    with jax._src.config.enable_compilation_cache(False):
        yield lambda: len(list(home.glob(f"*{cache.SUFFIX}")))
