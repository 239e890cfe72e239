"""`make test` runs each check on a few shapes, and `make test-slow` on the rest."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def quick_for(chosen, cases):
    return [case if case in chosen else slow(case) for case in cases]
