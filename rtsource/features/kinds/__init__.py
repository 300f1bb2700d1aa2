"""One class for each kind of feature: ``kind.py`` has the contract, ``registry.py`` the list."""
