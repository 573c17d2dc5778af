"""`clv ui` refreshes by itself, and a real browser shows both UIs and the report."""

import contextlib
import itertools
import os
import re
import shutil
import signal
from unittest.mock import patch

import pandas as pd
import psutil
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from clv_pipeline.cli.run import run_refresh
from clv_pipeline.platform.demo import simulate_shop
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace
from tests.pipeline.helpers import (
    COMMAND,
    QUICK,
    Latest,
    answers,
    clv,
    flags,
    free_ports,
    mlflow_of,
    running,
    wait_until,
)
from tests.pipeline.shortcuts import copy_empty_store

pytestmark = pytest.mark.xdist_group("ui")
MARKUP, FORMULA = '</script><img src=x onerror="document.title=1">', '=HYPERLINK("x",1)'
SHOP = simulate_shop(customers=300).replace({"customer_id": {"C001": MARKUP, "C002": FORMULA}})
SETTINGS = (*QUICK, "refresh.settle_seconds=1", "refresh.schedule=0 6 * * 1", "refresh.timezone=Europe/Paris")
_QUIET_BROWSER = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server"
)


@contextlib.contextmanager
def ui(folder):
    """The process and its two ports."""
    options = ["--dagster-port", (ports := free_ports(2))[0], "--mlflow-port", ports[1]]
    with running(*COMMAND, "ui", "orders.csv", *flags(*SETTINGS), *options, cwd=folder) as process:
        process.announced = "".join(itertools.takewhile(lambda line: "Ctrl-C" not in line, process.stdout))
        assert process.poll() is None, process.announced
        yield process, ports


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A workspace with results whose plots are drawn."""
    SHOP.to_csv((folder := tmp_path_factory.mktemp("ui")) / "orders.csv", index=False)
    with patch("clv_pipeline.platform.mlflow_store.create_store", copy_empty_store):
        run_refresh(Workspace(folder), Request(str(folder), "orders.csv", None, SETTINGS))
    return folder


@pytest.fixture(scope="module")
def served(folder):
    with ui(folder) as (process, ports):
        yield folder, process, ports


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        assert not os.environ.get("CI"), ".ci/run installs Chromium"
        pytest.skip("Chromium and its driver are not installed.")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in (*_QUIET_BROWSER.split(), only_loopback, *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.set_window_size(1400, 1000)
        yield opened


def shows(browser, address, *texts):
    browser.get(address)
    return wait_until(lambda: all(each in browser.find_element(By.TAG_NAME, "body").text for each in texts), 90, 0.5)


@pytest.mark.slow
def test_the_sensor_publishes_the_complete_file_once(tmp_path):
    orders = SHOP.to_csv(index=False)
    (tmp_path / "orders.csv").write_text(orders[: orders.index("\n", len(orders) // 2) + 1])
    (busy := tmp_path / "orders.csv.part").touch()
    with ui(tmp_path):
        (tmp_path / "orders.csv").write_text(orders)
        busy.unlink()
        wait_until(lambda: "finished" in (tmp_path / "dagster_home/workspace.json").read_text(), 300, every=0.5)
    assert len(Latest(tmp_path).customers) == 300 and len(list((tmp_path / "reports").glob("2*"))) == 1


@pytest.mark.slow
def test_both_uis_show_the_refresh(served, browser):
    folder, process, (dagster, mlflow) = served
    assert shows(browser, re.search(r"MLflow +(http\S+)", process.announced)[1], "2024-12-31 refresh", "orders.csv")
    assert shows(browser, f"http://127.0.0.1:{dagster}/automation", "scheduled_refresh", "new_data", "Monday")
    assert shows(browser, f"http://127.0.0.1:{dagster}/assets/report", "total_clv", "models:/clv/1")
    run = f"experiments/{mlflow_of(folder)[1][0]}/runs/{Latest(folder).summary['run_ids']['mlflow']}"
    assert shows(browser, f"http://127.0.0.1:{mlflow}/#/{run}", "2024-12-31 refresh", "total_clv", "orders.csv")


def test_the_report_fits_a_phone_and_needs_no_other_file(folder, browser):
    latest = Latest(folder)
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    assert shows(browser, (latest.folder / "report.html").as_uri(), f"{latest.summary['total_clv']:,.0f}")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert browser.execute_script("return [...document.images].filter(each => each.naturalWidth).length") >= 8
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_the_report_searches_sorts_and_saves_customers_as_text(folder, browser, tmp_path):
    latest = Latest(folder)
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    browser.get((latest.folder / "report.html").as_uri())

    def ids():
        return [each.text for each in browser.find_elements(By.CSS_SELECTOR, "#found td:first-child")]

    assert ids()[:5] == latest.customers.nlargest(5, "clv")["customer_id"].tolist()
    browser.find_element(By.CSS_SELECTOR, "th[data-column=value_so_far] button").click()
    assert ids()[:5] == latest.customers.nlargest(5, "revenue")["customer_id"].tolist()

    segment = latest.customers.set_index("customer_id")["segment"][FORMULA]
    browser.find_element(By.CSS_SELECTOR, f"option[value={segment}]").click()
    browser.find_element(By.ID, "save").click()
    wait_until((saved := tmp_path / f"customers-{segment}.csv").exists, 20)
    expected = latest.customers.query("segment == @segment")["customer_id"].replace(FORMULA, f"'{FORMULA}")
    assert sorted(pd.read_csv(saved)["customer_id"]) == sorted(expected)

    browser.find_element(By.CSS_SELECTOR, "#group > option").click()
    browser.find_element(By.ID, "search").send_keys("<IMG")
    assert ids() == [MARKUP] and browser.title.startswith("Customer lifetime value")


@pytest.mark.slow
def test_ctrl_c_stops_every_process(served):
    _, process, ports = served
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0 and len(children) > 3
    wait_until(lambda: not any(each.is_running() and each.status() != "zombie" for each in children), 10)
    assert not any(map(answers, ports))


def test_a_schedule_that_cron_cannot_read_is_named(tmp_path):
    simulate_shop(customers=50).to_csv(tmp_path / "orders.csv")
    result = clv("ui", "orders.csv", "--set", "refresh.schedule=0 25 * * 1", cwd=tmp_path)
    assert result.returncode == 2 and "refresh.schedule" in result.stderr
