"""The tuned path: one device's best schedule, in SIMD sweeps over the slots."""
