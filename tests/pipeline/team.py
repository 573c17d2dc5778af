"""A team's own code location, with names that clv uses too, and two businesses merged in."""

import os
from pathlib import Path

import dagster as dg
import pandas as pd

import clv_pipeline

COHORTS = dg.DynamicPartitionsDefinition(name="cohort")


def definitions_in(folder):
    @dg.asset(group_name="shop_data")
    def orders():
        return pd.read_parquet(folder / "orders.parquet")

    @dg.asset(partitions_def=COHORTS)
    def report():
        pass

    @dg.asset(
        ins={
            "shop": dg.AssetIn(["shop", "customers"]),
            "club": dg.AssetIn(["club", "customers"], metadata={"columns": ["customer_id", "clv"]}),
        }
    )
    def campaign(shop: pd.DataFrame, club: pd.DataFrame):
        return shop, club

    own = dg.Definitions(
        assets=[orders, report, campaign],
        jobs=[dg.define_asset_job("refresh", [orders])],
        resources={"store": "the team's own"},
        executor=dg.multiprocess_executor,
    )
    shop = clv_pipeline.build_definitions(folder / "shop.toml", folder / "shop", "shop", orders=orders)
    club = clv_pipeline.build_definitions(config=folder / "club.toml", workspace=folder / "club", prefix="club")
    return dg.Definitions.merge(own, shop, club)


@dg.definitions
def defs():
    return definitions_in(Path(os.environ["TEAM_FOLDER"]))
