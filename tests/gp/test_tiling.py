"""Tiles cover a block matrix, whatever the sizes of its blocks."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cgpjax.gp.tiling import tiling


def random_sizes(random):
    sizes = random.choice([0, 1, 3, 17, 50, 131, 300], random.integers(1, 7))
    return tuple(random.permutation([*sizes, random.integers(1, 200)]).tolist())


@pytest.mark.parametrize("upper", [False, True])
def test_every_entry_ends_with_its_own_points_and_has_one_owner(upper):
    random = np.random.default_rng(0)
    for _ in range(60):
        row_sizes = random_sizes(random)
        column_sizes = row_sizes if upper else random_sizes(random)
        shape = sum(row_sizes), sum(column_sizes)
        written, owners = np.full((2, *shape), -1), np.zeros(shape, int)
        rows, columns = tiling(row_sizes, column_sizes, upper)
        for tile in range(len(rows.block)):
            down, across = rows.take(tile), columns.take(tile)
            assert min(down.first, across.first) >= 0
            place = np.ix_(*(s.first + np.arange(len(s.points)) for s in (down, across)))
            written[:, *place] = np.meshgrid(down.points, across.points, indexing="ij")
            owners[place] += np.outer(down.owned, across.owned)
        wanted = np.triu(np.ones(shape, bool)) if upper else np.ones(shape, bool)
        assert_array_equal(written[:, wanted], np.indices(shape)[:, wanted])
        assert (owners[wanted] == 1).all()
