"""The parts of compiled functions."""

import numba
import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys

from chirpband.framework.base.jit import inlined


@inlined
def doubled(value):
    return 2 * value


@inlined
def double_row(table, row):
    values = table[row]
    for i in range(len(values)):
        values[i] = doubled(values[i])


@inlined
def with_length(table):
    return table, len(table)


def test_a_part_serves_each_type_of_argument_in_python_and_in_compiled_code():
    def caller(value):
        return doubled(3), doubled(value), doubled(1j * value)

    assert numba.njit(caller)(0.25) == caller(0.25) == (6, 0.5, 0.5j)


def test_a_part_changes_its_callers_array_which_is_then_freed_once():
    @numba.njit
    def caller():
        table = np.ones((2, 3))
        double_row(table, 1)
        return table.sum()

    caller()
    _nrt_python.memsys_enable_stats()
    before = rtsys.get_allocation_stats()
    assert caller() == 9
    after = rtsys.get_allocation_stats()
    _nrt_python.memsys_disable_stats()
    assert after.mi_alloc - before.mi_alloc == after.mi_free - before.mi_free == 1


def test_a_part_that_returns_an_array_is_refused():
    with pytest.raises(TypeError, match="with_length returns an array"):
        numba.njit(lambda table: with_length(table))(np.ones((2, 3)))
