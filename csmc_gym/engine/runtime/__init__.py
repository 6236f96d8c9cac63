"""Running: the memory of a batch, and the compiled loops that call its kernels."""
