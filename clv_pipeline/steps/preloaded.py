"""Imported once by the process from which workers are forked, so that each needn't do it."""

import gc

import numba
import pandas as pd
from threadpoolctl import threadpool_limits

import clv_models as clv
import clv_pipeline.steps.ahead
import clv_pipeline.steps.intake.tasks  # noqa: F401
from clv_pipeline.outputs.schemas import ORDERS, violations

clv.families()
clv.plots.comparison  # noqa: B018
# pandera loads its backends on first use.
violations(ORDERS, pd.DataFrame())
numba.njit(lambda: 0)()  # its first use loads most of numba
# The workers use the cores already.
threadpool_limits(1, "blas")
# A worker's collector would touch, and so copy, all that it shares.
gc.freeze()
