"""Files into cubes, and cubes into archives.

The names in ``__init__.pyi`` load on first use, so that the command line can list the reading
options without importing xarray.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
