"""Eight homes at a time, one in each SIMD lane."""
