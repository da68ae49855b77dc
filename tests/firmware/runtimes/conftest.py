import pytest

from firmware.runtimes.interpreters import Unix, Wasm


@pytest.fixture
def unix(tmp_path):
    return Unix(tmp_path / "unix")


@pytest.fixture
def wasm(tmp_path):
    return Wasm(tmp_path / "wasm")
