import pytest

from cgpjax.display import text


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("in|out", r"in\|out"),
        (r"in\|out", r"in\\\|out"),
        ("flow\n(l/s)", "flow (l/s)"),
        ("flow\r\n(l/s)", "flow (l/s)"),
        (r"C:\logs", r"C:\logs"),
    ],
)
def test_a_name_stays_in_its_cell(name, cell):
    header, rule, row = text.table([name, "RMSE"], [[name, 0.5]]).splitlines()
    assert (header, row) == (f"| {cell} | RMSE |", f"| {cell} | 0.5  |")
    assert len(rule) == len(header)
