import numpy as np
import pytest

from smchain import SmchainError
from smchain.base.arguments import not_negative, positive_number, probability_value, whole_number


@pytest.mark.parametrize("check", [not_negative, positive_number, probability_value, whole_number])
def test_what_only_passes_for_a_number_is_refused_by_name(check):
    assert check(np.int64(1), "size") == 1
    for value in (True, "1", None, np.nan, np.inf, -1, np.timedelta64(1, "h")):
        with pytest.raises(SmchainError, match="size must"):
            check(value, "size")
