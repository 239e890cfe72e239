"""The paper's experiments, and `compare`, which runs their protocol on anything.

Names load on first use, so that an entry point can lay out devices before JAX starts.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
