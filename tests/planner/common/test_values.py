from datetime import timedelta

import numpy as np
import pytest

from planner import InputError
from planner.common import values


@pytest.mark.parametrize(
    ("convert", "value", "meant"),
    [
        (values.as_rate, "10 Mbps", 1e7),
        (values.as_time, timedelta(milliseconds=5), 0.005),
        (values.as_share, np.str_("5%"), 0.05),
        (values.as_number, np.longdouble(2), 2.0),
        (values.as_whole, np.float32(8), 8),
        (values.as_flag, np.True_, True),
        (values.as_name, (np.int64(0), np.str_("a")), "(0, 'a')"),
        (values.as_names, {2, 1}, ("1", "2")),
        (values.as_names, np.eye(2, dtype=int), ("(1, 0)", "(0, 1)")),
    ],
)
def test_a_value_becomes_the_built_in_one_that_is_meant(convert, value, meant):
    assert repr(convert(value, "it")) == repr(meant)


@pytest.mark.parametrize(
    ("convert", "value"),
    [
        (values.as_rate, "10"),  # Mbit/s in a file, and bit/s here
        (values.as_rate, True),
        (values.as_rate, 10**400),
        (values.as_time, np.timedelta64(5, "ns")),
        (values.as_whole, 1.5),
        (values.as_whole, float("nan")),
        (values.as_flag, "false"),
        (values.as_name, None),
        (values.as_path, 3),
    ],
)
def test_what_would_be_a_guess_is_refused_by_its_name(convert, value):
    with pytest.raises(InputError, match=r"^speed must be"):
        convert(value, "speed")


def test_a_tuple_is_one_node_where_anything_shows_that():
    assert values.as_members(0, (1, 2)) == (("0",), ("1", "2"))
    assert values.as_members((0, 1), [(1, 2)]) == (("(0, 1)",), ("(1, 2)",))
    assert values.as_members((0, 0), (1, 2)) == (("(0, 0)",), ("(1, 2)",))
    assert values.regrouped(("1", "2"), {"(1, 2)"}) == ("(1, 2)",)
    assert values.regrouped(("1", "2"), {"(1, 2)", "1", "2"}) == ("1", "2")
