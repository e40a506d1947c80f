from importlib import import_module

import pytest

from bayesmort.moved import MOVED


@pytest.mark.parametrize("old", [old for old, new in MOVED.items() if new])
def test_a_released_import_path_gives_the_module_itself(old):
    assert import_module(f"bayesmort.{old}") is import_module(f"bayesmort.{MOVED[old]}")
