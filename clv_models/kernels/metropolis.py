"""Chains of an independence Metropolis–Hastings sampler."""

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.kernels.runtime import kernel


@kernel
def walk(log_ratios: Floats, log_uniforms: Floats) -> Ints:
    """By chain and step, the proposal at which the chain stands. A ratio is the posterior's over the proposal's."""
    states = np.empty(log_ratios.shape, np.int64)
    for chain in range(log_ratios.shape[0]):
        current = 0
        for step in range(log_ratios.shape[1]):
            if log_ratios[chain, step] > log_ratios[chain, current] + log_uniforms[chain, step]:
                current = step
            states[chain, step] = current
    return states
