"""The application: from an export of orders to every customer's value, through Dagster and MLflow.

The public names are listed in `__init__.pyi`. Each is imported when it is first used, as Dagster is slow to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
