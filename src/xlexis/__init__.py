"""Old-age mortality from imperfect data, on labelled Lexis cubes.

The public names are listed in ``__init__.pyi``. They load on first use, so that the command
line starts without importing xarray.
"""

import lazy_loader as _lazy_loader
import wrapt as _wrapt

from xlexis._accessor import register as _register_accessor

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

# `cube.lexis` must exist whether xarray is imported before this package or after it.
_wrapt.register_post_import_hook(_register_accessor, "xarray")
