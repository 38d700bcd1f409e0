from tests.store.support import location, tiny_pages

__all__ = ["location", "tiny_pages"]
