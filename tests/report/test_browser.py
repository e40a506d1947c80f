"""Each kind of report, opened in headless Chromium on a desktop, on a phone and as printed."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# The width in CSS pixels, and the medium. A4 less its margins is 688 wide.
VIEWS = {"desktop": (1280, "screen"), "phone": (360, "screen"), "paper": (688, "print")}
FAULTS = """
const width = document.documentElement.clientWidth, printed = matchMedia("print").matches, faults = [];
if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");
if (!document.images.length) faults.push("no figure");
for (const image of document.images) {
    if (!image.complete || !image.naturalWidth) faults.push(`not loaded: ${image.alt}`);
    if (image.width < 0.5 * image.getAttribute("width")) faults.push(`too small to read: ${image.alt}`);
}
for (const element of document.body.querySelectorAll("*")) {
    if (!printed && element.parentElement.closest(".scroll")) continue;
    if (element.getBoundingClientRect().right > width + 1) faults.push(`overflows: ${element.tagName}`);
}
for (const link of document.links) if (!document.querySelector(link.hash)) faults.push(`dead: ${link.text}`);
return [...new Set(faults)];
"""
SMALL = "sample --ages 60-89 --years 1998-2012 --method point --seed 1"
COMMANDS = {
    "one population": f"project {SMALL} --sex male --model lc --to 2050 --paths 20 "
    "--annuity-age 65 --check-last 4",
    "two populations": f"project {SMALL} --model li-lee --to 2020 --paths 20",
    "many populations": "project regions.csv --model p-one --method point --to 2012 --paths 10",
    "reference": f"project {SMALL} --sex male --reference lc.nc --to 2020 --paths 20",
    "backtest": f"backtest {SMALL} --model lc --model cbd --origins 2009 --paths 30 --workers 1",
    "compare": "compare lc.nc cbd.nc",
    "check": "check lc.nc",
    "tables": "tables lc.nc --to 2020 --paths 20 --long-term-rate 1.5",
    "value": "value sample sample --year 2013 --interest 0.02 --paths 50",
    "gender gap": f"gender-gap {SMALL} --cir-ages 65-70 --replicates 0 --workers 1",
    "model effect": f"model-effect {SMALL} --sex male --to 2015 --replicates 5 --workers 1",
}


@pytest.fixture(scope="module")
def browser():
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("put chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root otherwise
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def faults_of(browser, path):
    browser.get(path.as_uri())
    browser.execute_script("for (const part of document.querySelectorAll('details')) part.open = true")
    found = {}
    for view, (width, medium) in VIEWS.items():
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": medium})
        if faults := browser.execute_script(FAULTS):
            found[view] = faults
    return found


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    data = bm.read("sample", sex="male", ages=(60, 89), years=(1998, 2012))
    for name in ("lc", "cbd"):
        bm.fit(name, data, method="point", seed=1).save(folder / f"{name}.nc")
    names = [f"District {number}" for number in range(49)] + ["Llanfairpwllgwyngyll" * 3]
    axes = {"region": names, "sex": ["male"], "age": range(65, 90, 5), "year": range(2000, 2008)}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    rates = np.exp(
        -10.5 + 0.1 * cells.age - 0.02 * (cells.year - 2000) - 0.005 * cells.region.map(names.index)
    )
    cells.assign(deaths=np.random.default_rng(0).poisson(1e6 * rates), exposure=1e6).to_csv(
        folder / "regions.csv", index=False
    )
    return folder


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_commands_report_loads_and_fits(kind, browser, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(inputs)
    assert main([*COMMANDS[kind].split(), "--out", str(tmp_path)]) == 0
    assert faults_of(browser, tmp_path / "report.html") == {}


def test_the_reports_of_a_fit_and_an_ensemble_load_and_fit(browser, inputs, tmp_path):
    fits = {name: bm.load(inputs / f"{name}.nc") for name in ("lc", "cbd")}
    bm.report.write_fit(fits["lc"], tmp_path / "fit.html")
    assert faults_of(browser, tmp_path / "fit.html") == {}
    bm.report.write_forecast(bm.Ensemble(fits, {"lc": 1, "cbd": 1}).forecast(2015, paths=10), tmp_path)
    assert faults_of(browser, tmp_path / "report.html") == {}


def test_a_broken_page_is_caught(browser, tmp_path):
    (tmp_path / "a.html").write_text('<img src="data:," alt="x"><p style="width: 900px">wide</p>')
    faults = faults_of(browser, tmp_path / "a.html")
    assert faults["desktop"] == ["not loaded: x"] and "overflows: P" in faults["phone"]
