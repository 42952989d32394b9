"""Study files: their schema, which is the one source of defaults and reference docs."""

from parsinv.study.loading import load_study, parse_study
from parsinv.study.schema import Study

__all__ = ["Study", "load_study", "parse_study"]
