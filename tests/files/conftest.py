import parity
import pytest
from marks import slow

from cgpjax.files import read_table


@pytest.fixture(params=["alone", slow("beside Python")])
def read(tmp_path, request):
    """Reads a file. The slow tests also check that the commands treat it as Python does a frame."""

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, **options)
        if request.param != "alone":
            parity.assert_file_agrees(path, options)
        return table

    return read
