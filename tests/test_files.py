import warnings

import pytest

from bayesmort.errors import ModelError
from bayesmort.files import read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_toml_is_read_as_editors_save_it_and_a_guess_is_told(encoding, tmp_path):
    (tmp_path / "a.toml").write_bytes('region = "Île-de-France"\r\n'.encode(encoding))
    with warnings.catch_warnings(record=True, action="always") as notices:
        assert read_toml(tmp_path / "a.toml") == {"region": "Île-de-France"}
    assert len(notices) == (encoding == "cp1252")


def test_what_is_not_toml_raises_the_callers_error(tmp_path):
    (tmp_path / "a.toml").write_bytes(bytes(range(256)))
    with pytest.raises(ModelError, match="not valid TOML"):
        read_toml(tmp_path / "a.toml", ModelError)
    with pytest.raises(ModelError, match="Cannot read"):
        read_toml(tmp_path / "b.toml", ModelError)
