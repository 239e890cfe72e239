"""The statistics behind the claims page."""

from pathlib import Path

import numpy as np
import pytest

from cgpjax.paper import claims, saved, verdicts
from cgpjax.paper.comparison import Comparison, by_row, tally, verdict
from cgpjax.paper.tables import BOTH

ONE, SCATTERED = np.ones(50), np.geomspace(0.1, 10, 50)


def compared(ratios, alike=None):
    return Comparison("", "", ratios * ONE, ONE, alike)


def test_paired_intervals_cover_the_true_median():
    first = 0.5 * np.exp(np.random.default_rng(0).standard_t(2, size=(2000, 50)).clip(-50, 50))
    intervals = np.array([compared(ratios).interval() for ratios in first])
    assert 0.95 < np.mean((intervals[:, 1] < 0.5) & (intervals[:, 2] > 0.5)) < 0.98


def test_marks_leave_a_margin_for_ties_and_few_runs_decide_nothing():
    marks = [compared(ratio).mark() for ratio in (0.9, 0.99, 1, 1.001, 3, SCATTERED)]
    assert marks == ["yes", "tie", "tie", "tie", "no", "?"]
    marks = [compared(ratio, alike=2).mark() for ratio in (0.4, 0.6, 1.9, 3, 2 * SCATTERED)]
    assert marks == ["no", "yes", "yes", "no", "?"]
    assert Comparison("", "", 0.1 * ONE[:5], ONE[:5]).mark() == "?"
    assert (
        tally([*map(compared, (0.5, 0.6, 1, 3, SCATTERED))]) == "2 for, 1 against, 1 tied, 1 open"
    )


@pytest.mark.parametrize(
    ("ratios", "word"),
    [
        ([0.5, 0.9], "Holds"),
        ([0.5, 1, SCATTERED], "Holds in part"),
        ([0.5, 3], "Mixed"),
        ([1, SCATTERED], "Fails"),
        ([SCATTERED], "Not shown"),
    ],
)
def test_verdicts(ratios, word):
    assert verdict([*map(compared, ratios)]) == word


@pytest.mark.parametrize(
    ("rising", "falling", "words"),
    [
        ("Holds", "Holds", "Both"),
        ("Holds", "Holds in part", "Both, in part"),
        ("Holds", "Fails", "One: rising"),
        ("Mixed", "Not shown", "Neither"),
    ],
)
def test_a_verdict_says_under_which_inertia_it_holds(rising, falling, words):
    assert verdicts.holds_under({"rising": rising, "falling": falling}) == words


def test_seconds_count_once_for_each_batch_and_each_inertia_has_its_own_runs():
    results = Path(__file__).parents[2] / "results"
    outcomes = {each: saved.find(results, each) for each in verdicts.EXPERIMENTS}

    def evidence(source, words):
        claim = next(c for c in claims.CLAIMS if c.source == source and words in c.words)
        return [claim.evidence(claims.SavedRuns(outcomes, reading)) for reading in BOTH]

    assert {len(each.first) for each in evidence("Table 3", "take longer")[0]} == {9}
    for one, other in zip(*evidence("Tables 4 and 5", "PSO beats"), strict=True):
        assert (one.first != other.first).all()
        assert (one.second == other.second).all()


def test_a_method_is_best_in_a_row_only_if_it_beats_every_rival():
    rows = {"a": (0.5, 0.1), "b": (0.5, 1), "c": (0.5, SCATTERED), "d": (0.5, 1, 3)}
    entries = [compared(ratio)._replace(row=row) for row in rows for ratio in rows[row]]
    assert [row.mark() for row in by_row(entries)] == ["yes", "tie", "?", "no"]
