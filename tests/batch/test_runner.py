import importlib
import operator
import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.batch import run_batch
from bayesmort.errors import BayesmortError, Notice, notify


def by_value():
    """Local functions travel to workers as code, so the workers need not import this file."""

    def normals(seed):
        if seed < 0:
            raise ValueError("no negative seeds")
        return np.random.default_rng(seed).normal(size=3).tolist()

    def dies_at_two(number):
        return os._exit(1) if number == 2 else number

    return normals, dies_at_two


normals, dies_at_two = by_value()
TASKS = {seed: (seed,) for seed in (3, -1, 0, 7)}


def test_workers_change_nothing_and_a_failure_ends_nothing():
    with pytest.warns(Notice, match="1 of 4 tasks failed"):
        serial = run_batch(normals, TASKS, workers=1)
    assert serial == run_batch(normals, TASKS, workers=2)
    assert list(serial.results) == [3, 0, 7]
    assert serial.failures == {-1: "ValueError: no negative seeds"}


def test_a_dead_process_fails_only_its_own_task():
    batch = run_batch(dies_at_two, {number: (number,) for number in range(6)}, workers=2)
    assert batch.results == {number: number for number in (0, 1, 3, 4, 5)}
    assert "died" in batch.failures[2]


def interruptible(number):
    if str(number) == os.environ.get("INTERRUPT_AT"):
        raise KeyboardInterrupt
    notify("a task's notice")
    return number


def test_an_interrupted_batch_resumes_with_its_notices(tmp_path, monkeypatch):
    tasks = {number: (number,) for number in range(4)}
    monkeypatch.setenv("INTERRUPT_AT", "3")
    with pytest.raises(KeyboardInterrupt):
        run_batch(interruptible, tasks, workers=1, store=tmp_path)
    monkeypatch.delenv("INTERRUPT_AT")
    batch = run_batch(interruptible, tasks, workers=1, store=tmp_path)
    assert (batch.resumed, list(batch.results.values())) == (3, [0, 1, 2, 3])
    with pytest.warns(Notice, match="a task's notice"):
        assert run_batch(interruptible, tasks, workers=1, store=tmp_path).resumed == 4


def test_changed_data_model_file_or_function_is_never_served_stale(tmp_path, danish_males):
    def resumed(argument, function=bool):
        return run_batch(function, {0: (argument,)}, store=tmp_path / "kept").resumed

    keep = danish_males.observed.copy()
    keep[0, 5, 5] = False
    file = tmp_path / "input.txt"
    file.write_text("1")
    inputs = [danish_males, danish_males.with_mask(keep), bm.models.cbd(), bm.models.cbd(link="logit"), file]
    assert [resumed(value) for value in inputs] == [0] * 5
    assert [resumed(value) for value in inputs] == [1] * 5
    assert resumed(bm.read("sample", sex="male")) == 1
    file.write_text("2")
    assert resumed(file) == 0
    assert [resumed(1, lambda x: x + 1), resumed(1, lambda x: x + 2)] == [0, 0]


def test_results_survive_the_store_and_damage_is_recomputed(tmp_path):
    frame = pd.DataFrame({"name": ["a", "b"], "value": [0.1, np.nan]})
    array = xr.DataArray([1.0, np.inf], {"population": ["x", "y"]}, name="m")
    tasks = {0: ({("key", 1): [frame, array, array.to_dataset(), None]},)}
    run_batch(dict, tasks, store=tmp_path)
    again = run_batch(dict, tasks, store=tmp_path)
    stored = again.results[0]["key", 1]
    assert again.resumed == 1 and stored[3] is None
    pd.testing.assert_frame_equal(stored[0], frame)
    xr.testing.assert_identical(stored[1], array)
    xr.testing.assert_identical(stored[2], array.to_dataset())
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    with pytest.warns(Notice, match="damaged"):
        assert run_batch(dict, tasks, store=tmp_path).resumed == 0
    with pytest.raises(BayesmortError, match="cannot store a set"):
        run_batch(set, {0: ([1],)}, store=tmp_path)


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, this_process = str(tmp_path / "lost"), os.getpid()

    def task(seed):
        if seed == 4 and os.getpid() != this_process and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
        time.sleep(0.02)
        return normals(seed)

    tasks = {seed: (seed,) for seed in range(-1, 9)}
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster:
        batch = run_batch(task, tasks, scheduler=cluster.scheduler_address)
    assert Path(marker).exists()
    assert batch == run_batch(task, tasks, workers=1)


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "unused"}])
def test_bad_settings_are_refused(options):
    with pytest.raises(BayesmortError, match="worker"):
        run_batch(normals, TASKS, **options)


USER_CODE = """
import functools

def plain(x, y=0):
    return x + helper()

def helper():
    return {}

@functools.cache
def cached(x):
    return plain(x)

class Task:
    def __call__(self, x):
        return plain(x)
"""


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Write the user's module with this constant in it, and import it afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(constant):
        (tmp_path / "users_code.py").write_text(USER_CODE.format(constant))
        sys.modules.pop("users_code", None)
        importlib.invalidate_caches()
        return importlib.import_module("users_code")

    yield write
    sys.modules.pop("users_code", None)


def closing_over(function):
    return lambda x: function(x)


WRAPPERS = {
    "partial": lambda module: partial(module.plain, y=1),
    "argument of a partial": lambda module: partial(operator.call, module.plain),
    "cache": lambda module: module.cached,
    "instance": lambda module: module.Task(),
    "method": lambda module: module.Task().__call__,
    "closure": lambda module: closing_over(module.plain),
    "module in a closure": lambda module: lambda x: module.plain(x),
    "vectorize": lambda module: np.vectorize(module.plain),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_an_edit_to_a_wrapped_function_is_never_served_stale(wrapper, write_module, tmp_path):
    def run(constant):
        batch = run_batch(WRAPPERS[wrapper](write_module(constant)), {0: (1,)}, store=tmp_path / "kept")
        return batch.results[0], batch.resumed

    assert [run(10), run(10), run(20)] == [(11, 0), (11, 1), (21, 0)]


def test_a_dask_worker_with_other_code_gives_no_result(write_module, tmp_path):
    distributed = pytest.importorskip("distributed")

    def pretend_other_source():
        from bayesmort.batch.identity import installation

        installation()["bayesmort"] = "other"

    module = write_module(10)
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **on_loopback) as cluster:
        options = {"scheduler": cluster.scheduler_address, "store": tmp_path / "kept"}
        assert run_batch(module.plain, {0: (1,)}, **options).results == {0: 11}
        # The worker goes on with the module that it has imported.
        assert "users_code" in run_batch(write_module(20).plain, {0: (1,)}, **options).failures[0]
        with cluster.get_client() as client:
            client.run(pretend_other_source)
        with pytest.raises(BayesmortError, match="other bayesmort source"):
            run_batch(normals, TASKS, **options)
    assert len(list((tmp_path / "kept").iterdir())) == 1
