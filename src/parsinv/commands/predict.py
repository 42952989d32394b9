"""`parsinv predict`: predictions from a finished fit, at the rows of a table."""

from pathlib import Path

from parsinv.results.targets import predict_file


def run(results: Path, targets: Path, output: Path) -> None:
    predict_file(results, targets, output, {"results": str(results), "targets": str(targets)})
