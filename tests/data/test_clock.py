import numpy as np
import pandas as pd
import pytest

from parsinv.data.clock import spread


@pytest.mark.parametrize("step", ["D", "MS"])
@pytest.mark.parametrize("years", [1, 2, 4, 5, 12])
def test_the_default_days_show_every_season(years, step):
    times = pd.date_range("2011-01-01", f"{2010 + years}-12-31", freq=step)
    chosen = pd.DatetimeIndex(spread(times.to_numpy("datetime64[s]")))
    assert chosen.quarter.tolist() == [1, 2, 3, 4]
    assert np.unique(chosen.year).size == min(years, 4)
