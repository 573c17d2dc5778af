import gc
import os

from hypothesis import settings

# The tests' workers use every core, and idle threads would spin on them.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(200_000, 20, 50)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
