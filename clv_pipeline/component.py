"""`build_definitions` as a Dagster component, for a project that is written in YAML."""

import dagster as dg
from pydantic import Field

from clv_pipeline.definitions import build_definitions


class ClvComponent(dg.Component, dg.Model, dg.Resolvable):
    """Customer lifetime value for one business. Relative paths start at the folder of `defs.yaml`."""

    config: str = Field("clv.toml", description="The settings.")
    workspace: str = Field(description="The folder for the results and the working files.")
    prefix: str = Field("clv", description="It starts the names of the assets, jobs, sensors and resources.")
    orders: str | None = Field(None, description="The key of an asset whose value is the input, as a DataFrame.")
    deps: list[str] = Field([], description="The keys of assets that write the files or tables in the settings.")

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        config, workspace = (context.path / each for each in (self.config, self.workspace))
        return build_definitions(config, workspace, self.prefix, orders=self.orders, deps=self.deps)
