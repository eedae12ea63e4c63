"""Monte Carlo studies: the figures of the paper, and sweeps of any other value."""
