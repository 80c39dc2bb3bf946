"""Numbers taken from the plot data of the paper's figures, to show beside ours."""

# Figures 1 and 2: the means over the 20 fleet sizes.
REAL_TIME_GAIN = 0.314
NAIVE_GAIN = 0.072  # The curve on the right-hand axis
NAIVE_GAIN_OF_TOTALS = 0.058  # The gap between the two cost curves

# At 1,000 households.
ROBUST_COST = 1782.0
RELATIVE_STEPS = (
    0.267, 0.0299, 0.0212, 0.00840, 0.00834, 0.00751, 0.00719, 0.00681, 0.00680, 0.00679,
)  # fmt: skip
MAP_STEPS_KWH = (278.0, 1.545, 6.82e-3, 3.03e-5, 1.35e-7, 6.03e-10)
