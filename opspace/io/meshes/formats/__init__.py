"""A `read(source, contents)` for each format. `medit.py` is the simplest, and `meshio_formats.py` takes the rest."""
