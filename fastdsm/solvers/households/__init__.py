"""The households of one process, answering prices through the kernels."""
