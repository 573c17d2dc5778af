"""Imported once by the process from which workers are forked, so that each needn't do it."""

import gc


def _load() -> None:
    import numba
    import pandas as pd
    from threadpoolctl import threadpool_limits

    import clv_models as clv
    import clv_pipeline.steps.ahead
    import clv_pipeline.steps.intake.tasks  # noqa: F401
    from clv_pipeline.outputs.schemas import ORDERS, violations

    clv.families()
    clv.plots.comparison  # noqa: B018
    violations(ORDERS, pd.DataFrame())  # pandera loads its backends on first use
    numba.njit(lambda: 0)()  # and numba most of itself
    threadpool_limits(1, "blas")  # the workers use the cores already


# The collector would sift the imports again and again, and in a worker it would touch, and so copy, all that is shared.
gc.disable()
_load()
gc.freeze()
gc.enable()
