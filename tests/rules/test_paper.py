"""`snakemake paper` reproduces the paper's claims."""

import numpy as np
from helpers import ROOT, command


def table(folder, name):
    lines = (folder / f"{name}.md").read_text().splitlines()[2:]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def test_paper(tmp_path):
    command("snakemake", "paper", "--snakefile", ROOT / "Snakefile", "--cores", 1, cwd=tmp_path)
    folder = tmp_path / "results" / "paper"
    measured, theory = np.array([row[2:] for row in table(folder, "ar1")], float).T
    np.testing.assert_allclose(measured, theory, rtol=0.15)
    errors = {name: float(error) for name, error in table(folder, "fixed")}
    assert 1e-8 < errors["overlap 1"] < 1e-2
    assert errors["overlap 10"] < 1e-12
    for row in table(folder, "theta"):
        np.testing.assert_allclose(
            np.array(row[1:5], float), [-1.141, 0.503, 0.340, 4.580], atol=0.15
        )
    rmse = {row[0]: float(row[-1]) for row in table(folder, "estimators")}
    assert rmse["exact"] < rmse["overlapping"] < rmse["parallel"] < rmse["monte_carlo"]
    assert len(list(folder.glob("*.png"))) == 4
