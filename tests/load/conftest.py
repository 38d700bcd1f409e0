import pytest

from benu_core._formats import streaming
from benu_core._formats.bytes import text
from benu_core._load import budget, ids, parcels
from tests.store.support import location

__all__ = ["location"]


@pytest.fixture
def tiny_tasks(monkeypatch):
    """Sizes at which `memory="1MB"` cuts a thousand edges into parts, and spills them all."""
    monkeypatch.setattr(budget, "TASK_BYTES", (100_000, 100_000))
    monkeypatch.setattr(parcels, "CHUNK_BYTES", 6000)
    monkeypatch.setattr(ids, "_WORTH_COMPILING", 300)
    monkeypatch.setattr(text, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(streaming, "HEAD_ROWS", {False: 250, True: 250})
    monkeypatch.setattr(budget.LoadBudget, "batch", 5000)
