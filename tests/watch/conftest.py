from tests.store.support import location
from tests.watch.support import source

__all__ = ["location", "source"]
