import gc

from hypothesis import settings

gc.set_threshold(200_000, 20, 50)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
