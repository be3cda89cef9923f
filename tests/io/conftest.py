import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file whose name gives no hint of its format; return the path."""

    def write(content):
        path = tmp_path / "input.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
