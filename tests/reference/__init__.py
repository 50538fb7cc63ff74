"""Plain numpy versions of the kernels: slow, and easy to check by eye."""
