"""The arrays that kernels share with Python."""
