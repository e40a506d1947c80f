from importlib import import_module

import pytest

from bayesmort.moved import MOVED


@pytest.mark.parametrize("old", [old for old, new in MOVED.items() if new])
def test_a_released_import_path_gives_the_module_itself(old):
    assert import_module(f"bayesmort.{old}") is import_module(f"bayesmort.{MOVED[old]}")


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [("inference", "results", "fit"), ("data", "readers", "read"), ("lifetable", "surfaces", "RateSurface")],
)
def test_a_released_name_is_the_thing_itself(old, new, name):
    package = import_module(f"bayesmort.{old}")
    assert getattr(package, name) is getattr(import_module(f"bayesmort.{new}"), name)
    assert not hasattr(package, "nonsense")
