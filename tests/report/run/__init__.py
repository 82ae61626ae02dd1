"""A package, so that its tests can share a browser that is closed after the last of them."""
