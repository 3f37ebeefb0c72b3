"""Nonlinear equations on an interval whose conditions are all at one end. Start with `march.py`."""
