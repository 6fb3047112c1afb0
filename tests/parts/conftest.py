import pytest

from virdsl.data.parts import layout
from virdsl.data.row_sources import base, text


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """A few hundred rows then make several partitions, each of several chunks."""
    monkeypatch.setattr(layout, "MOST_CHUNK_ROWS", 150)
    monkeypatch.setattr(layout, "HEAD_ROWS", 40)
    monkeypatch.setattr(base, "PARTITION_CELLS", 1000)
    monkeypatch.setattr(text, "BLOCK_BYTES", 9000)
    monkeypatch.setattr(text, "_HEAD_BYTES", 2000)
