import re

import pytest

from clv_pipeline.cli.init import write_settings
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.demo import install_demo
from clv_pipeline.platform.records import Intake
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace
from tests.pipeline.helpers import CLEAN, read
from tests.support import ROOT


def test_flags_beat_the_file_and_paths_start_where_they_were_written(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.toml").write_text('seed = 3\n[data]\ntransactions = "x.csv"\n[holdout]\nsplit = 2024-01-31\n')
    settings = Request(
        str(tmp_path), None, "sub/a.toml", ("seed=4", "cohorts.by=none", "models.families=nbd")
    ).settings()
    assert (settings.seed, settings.cohorts.by, settings.models.families) == (4, "none", ["nbd"])
    assert (settings.holdout.split, settings.data.transactions) == ("2024-01-31", str(tmp_path / "sub/x.csv"))
    assert Request(str(tmp_path), "y.csv", "sub/a.toml").settings().data.transactions == str(tmp_path / "y.csv")


@pytest.mark.parametrize(("unit", "periods"), [("week", 52), ("day", 365), ("month", 12)])
def test_the_default_horizon_is_a_year(unit, periods):
    assert Request(".", overrides=(f"data.time_unit={unit}",)).settings().horizon == periods


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("prediction.horizn=4", "unknown setting 'prediction.horizn'. Did you mean 'prediction.horizon'"),
        ("cohort.by=none", "Did you mean 'cohorts.by'"),
        ("margin=0.3", "Did you mean 'prediction.margin'"),
        ("prediction.horizon=-1", "prediction.horizon is -1.*greater than 0"),
        ("prediction.horizon=nan", "finite"),
        ("prediction.margin=35", "less than or equal to 1"),
        ("prediction.annual_discount_rate=0", "set clv_horizon"),
        ("uncertainty.samples=true", "integer"),
        ('models.families=["paretonbd"]', "Did you mean 'pareto_nbd'"),
        ("holdout.split=30/06/2024", "date such as"),
        ("data.time_unit=weeks", "'week'"),
        ('cohorts.split_by=""', "at least 1 character"),
        ("models.variants.a.purchse=x", "Did you mean 'models.variants.a.purchase'"),
        ("models.variants.a.family=ggom", "Did you mean 'ggom_nbd'"),
        ("data.signup=joined", "table in customers"),
        ("version=3", "version is 3"),
        ("horizon", "section.key=value"),
    ],
)
def test_bad_settings_are_named(override, message):
    with pytest.raises(BadInput, match=message):
        Request(".", overrides=(override,)).settings()


@pytest.mark.parametrize(("content", "message"), [("[data\n", "line 1"), ("[data]\nidd = 'a'", "'data.id'")])
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / "mine.toml").write_text(content)
    with pytest.raises(BadInput, match=f"mine.toml.*{message}"):
        Request(str(tmp_path), config="mine.toml").settings()


@pytest.mark.parametrize("split", ["2023-03-14", "2023-06-25", "2030-01-01", "15", "0", "1e308"])
def test_a_split_outside_the_data_is_refused(tmp_path, split):
    with pytest.raises(BadInput, match=r"holdout\.split.*outside the data.*2023-03-14.*2023-06-25"):
        read(tmp_path, CLEAN, f"holdout.split={split}")


def test_written_settings_read_back_and_their_examples_are_valid(tmp_path):
    settings = Request(str(tmp_path), "a.csv").settings()
    write_settings(tmp_path / "clv.toml", settings, {"id": 'Odd "name"\\'})
    again = Request(str(tmp_path), config="clv.toml").settings()
    assert again.flat() == settings.flat() | {"data.id": 'Odd "name"\\'}
    text = re.sub(r"(?m)^# (?!amount|start|cost|profit)(\w+ = )", r"\1", (tmp_path / "clv.toml").read_text())
    (tmp_path / "clv.toml").write_text(text)
    assert Request(str(tmp_path), config="clv.toml").settings().prediction.clv_horizon == 156


def test_a_guess_that_was_warned_of_is_not_written_down(tmp_path):
    found = read(tmp_path, "id,date,quantity,price\na,2024-01-01,2,5\na,2024-02-01,1,5\n")
    write_settings(tmp_path / "clv.toml", found.settings, found.summary["columns"], found.notes)
    data = Request(str(tmp_path), config="clv.toml").settings().data
    assert (data.date, data.quantity, data.unit_price) == ("date", None, None)


def test_every_setting_is_documented():
    page = (ROOT / "docs/reference/settings.md").read_text()
    assert [name for name in Settings().flat() if f"`{name}`" not in page] == []


def test_warnings_name_their_settings_and_money(tmp_path):
    rows = "".join(f"c{i % 5},2024-01-{i + 1:02},10,{'pending' if i < 3 else 'paid'}\n" for i in range(20))
    found = read(tmp_path, "customer_id,date,amount,status\n" + rows)
    assert found.notes == found.summary["warnings"] and {type(each) for each in found.summary["warnings"]} == {str}
    assert {each.code: each.fields for each in found.notes} == {
        "pending_status": {"settings": ["drop"], "money": 30.0},
        "few_customers": {"settings": []},
    }
    stored = {"settings": found.settings, "summary": found.summary, "parts": 1, "files": []}
    stored |= dict.fromkeys(["hash", "end", "fingerprint", "stamps"], "")
    again = Intake.model_validate_json(Intake(**stored, warnings=found.notes).model_dump_json())
    assert [each.to_dict() for each in again.warnings] == [each.to_dict() for each in found.notes]
    assert Intake(**stored).warnings == found.notes


def test_the_committed_settings_are_those_that_a_run_writes(tmp_path):
    Workspace(tmp_path).create()
    written = [install_demo(tmp_path / "data/demo", subscriptions) for subscriptions in (False, True)]
    for file in [*written, tmp_path / "dagster_home/dagster.yaml"]:
        assert (ROOT / file.relative_to(tmp_path)).read_text() == file.read_text()
