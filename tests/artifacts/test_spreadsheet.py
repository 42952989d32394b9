"""CSV files are short, and lose nothing that their sds could show."""

import numpy as np
import pandas as pd

from parsinv.artifacts import spreadsheet


def test_rounding_follows_the_sd_and_keeps_whole_digits(tmp_path):
    table = pd.DataFrame(
        {
            "mean": [1 / 3, 979812.3456789, 123456789.123, 0.0, np.nan],
            "sd": [2 / 3, 0.05, 1e7 / 3, 0.0, np.nan],
            "chance": [1e-30 / 3, 0.1 + 0.2, 1.0, np.inf, -2 / 3],
            "x": 5793426.00574131,
        }
    )
    spreadsheet.write(spreadsheet.rounded(table, exact=["x"]), tmp_path / "table.csv")
    rows = [line.rsplit(",", 1) for line in (tmp_path / "table.csv").read_text().splitlines()[1:]]
    assert [row[0] for row in rows] == [
        "0.333333,0.666667,3.33333e-31",
        "979812.34568,0.05,0.3",
        "123456789,3333333,1",
        "0,0,inf",
        ",,-0.666667",
    ]
    assert {row[1] for row in rows} == {"5793426.00574131"}
