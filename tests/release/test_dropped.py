"""What commit ecbac97 stored can be dropped, with its schema as it is."""

import pytest

import benu_core as benu
from tests.store.test_drop import TRIANGLE, leftovers


def test_a_store_of_the_release(release):
    store = release.store("plain")
    assert leftovers(store)
    benu.drop(store)
    assert leftovers(store) == []
    with pytest.raises(benu.InputError, match="no graph"):
        benu.open(store)
    benu.load(TRIANGLE, store).close()
    benu.drop(store)
