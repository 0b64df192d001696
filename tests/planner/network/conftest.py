import pytest

import planner


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file whose name says nothing about it."""

    def from_content(content, name="network.dat", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return planner.read_network(tmp_path / name, **options)

    return from_content
