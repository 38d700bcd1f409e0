from tests.store.support import location, tiny_pages
from tests.watch.support import source

__all__ = ["location", "source", "tiny_pages"]
