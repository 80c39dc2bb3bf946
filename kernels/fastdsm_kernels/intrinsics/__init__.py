"""What Numba does not offer: a SIMD vector type, prefetching and an atomic counter."""
