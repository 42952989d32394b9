"""`terms: climate`: the terms and covariates that serve daily weather best.

A fit takes those that its data can support.
"""

NAME = "climate"
TERMS = (
    "site",
    "site:annual",
    "surface",
    "surface:annual",
    "surface:coast",
    "surface:coast:annual",
)
COVARIATES = (
    "elevation",
    "northing",
    "coast",
    "annual",
    "elevation:annual",
    "northing:annual",
    "coast:annual",
)
