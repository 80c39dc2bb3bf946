"""Numba kernels of fastdsm: arrays in, arrays out. Not a public interface."""
