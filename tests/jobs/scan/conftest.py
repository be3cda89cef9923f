import pytest

from tests.cli.support import pqr_file


@pytest.fixture
def ions(tmp_path, monkeypatch):
    """The names of three small PQR files in the working directory."""
    monkeypatch.chdir(tmp_path)
    return [
        pqr_file(tmp_path, (0, 0, 0, charge, 1.75), name=name).name
        for name, charge in [("anion.pqr", -1), ("=1+1.pqr", 2), ("'cation.pqr", 1)]
    ]
