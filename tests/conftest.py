import atexit
import os
import re
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).parent.parent
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# All processes of one run share an empty cache, which is not the user's.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="cgpjax-tests-")
    atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)
# Half the time, but blind to the compiler's faults. `make test` sets it for the marked files only.
if os.environ.get("QUICK_COMPILE"):
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    if metadata.version("jaxlib").startswith("0.10."):
        os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"

import jax  # noqa: E402
import pytest  # noqa: E402

from cgpjax.runtime import cache, programs  # noqa: E402  (this also turns on float64)

pytest.register_assert_rewrite("parity")
jax.config.update("jax_numpy_rank_promotion", "raise")
# The files marked quick_compile, and every new process, use cgpjax's cache as users do. The other
# files mostly test pure functions, which only JAX's own cache can keep.
if not os.environ.get("QUICK_COMPILE") and cache.is_wanted():
    jax.config.update("jax_compilation_cache_dir", str(ROOT / ".jax_cache"))


def pytest_collection_modifyitems(items):
    """The guides take longest, so they start first."""
    items.sort(key=lambda item: item.path.name not in ("test_docs.py", "test_cli_guide.py"))


@pytest.fixture(scope="module", autouse=True)
def _programs_come_from_the_disk():
    """Each file reads back the programs that earlier files wrote, as a new process would."""
    if cache.is_wanted():
        programs._recent.clear()


@pytest.fixture(scope="session")
def code():
    """All of a page's examples in one language."""

    def read(page, language):
        return "\n".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S))

    return read


@pytest.fixture(scope="session")
def start_python():
    def start(*arguments, cwd=ROOT, **variables):
        variables = os.environ | {"PYTHONPATH": str(ROOT)} | variables
        return subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env={name: value for name, value in variables.items() if value is not None},
            cwd=cwd,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    return start


@pytest.fixture(scope="session")
def python(start_python):
    """Runs a new interpreter to its end, checks its exit status and returns both its outputs."""

    def run(*arguments, status=0, timeout=400, **options):
        with start_python(*arguments, **options) as process:
            try:
                out, err = process.communicate(timeout=timeout)
            finally:
                process.kill()
        assert process.returncode == status, err
        return out, err

    return run
