"""What the kernels take for rounding. Flows are relative to a home's size, prices to its own."""

import numpy as np

EPS = float(np.finfo(np.float64).eps)
FLOW_TOLERANCE = 2e-14  # A sum over the slots of a day can be this far off.
PRICE_TOLERANCE = 16 * EPS  # A reduced cost this small is a tie.
UNIT_GAIN = 1e-9  # A loop whose gain is this near to 1 is taken as lossless.
NOISE = 1e-13  # A change of flow this far below the largest of its step is rounding.
STEEP = 64.0  # Past this ratio of prices in a tree, rounding at its root would grow too much.
ROUNDING_KWH = 2e-8  # A smaller shortfall is none: it leaves the certificate's limit well alone.
SMALL_KWH = 0.01  # The certificate values a home's energy as at least this much in each slot.
