"""Who drives whom in very large networks of event streams, with honest error rates.

The public names are listed in __init__.pyi. Each loads on first use, so that importing the package
stays quick.
"""

import lazy_loader

from hawkesdask.results.registration import register_accessor

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_accessor()
