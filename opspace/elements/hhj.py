"""The deflection of a plate, in the hybrid form of the method of Hellan, Herrmann and Johnson."""

from .h1 import H1


class HellanHerrmannJohnson(H1):
    """Continuous, with the normal slope on each edge as further modes. `plates/hessian.py` joins the two."""

    order, has_slopes, is_uniform = 2, True, False
