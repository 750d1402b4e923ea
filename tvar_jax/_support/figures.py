"""The figures of a fit, which the command's help must name without loading matplotlib."""

FIGURES = (
    "modes",
    "oscillations",
    "regimes",
    "spectrum",
    "forecast",
    "coefficient",
    "response",
    "influence",
    "connectedness",
)
