"""`terms: climate`: the terms and covariates that serve daily weather best.

A fit takes those that its data can support.
"""

NAME = "climate"
FIELD = "102"
"""On daily temperatures, the ranges of model 121 run off even beside these terms."""

TERMS = (
    "site",
    "site:annual",
    "surface",
    "surface:annual",
    "surface:coast",
    "surface:coast:annual",
)
NOISE = ("site", "site:annual", "surface", "surface:annual")
"""The terms of the log noise variance that `noise: climate` stands for."""

COVARIATES = (
    "elevation",
    "northing",
    "coast",
    "annual",
    "elevation:annual",
    "northing:annual",
    "coast:annual",
)
