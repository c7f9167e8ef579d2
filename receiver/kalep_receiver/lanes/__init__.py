"""The vector type of the kernels, and their compilation, memory and threads."""
