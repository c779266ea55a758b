"""The commands of vnfcast, for the terminal and for Python."""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that --help need not wait for the libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
