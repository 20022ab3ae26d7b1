"""A suite in one file: least squares over the simplex."""

import numpy as np

import cpqp


def problems(count: int = 5, size: int = 30, seed: int = 0):
    for index in range(count):
        random = np.random.default_rng([seed, index])
        B, target = random.standard_normal((2 * size, size)), random.standard_normal(2 * size)
        yield cpqp.Problem(
            B.T @ B, -B.T @ target, np.ones(size), 1, lower=0, name=f"simplex-{index}"
        )
