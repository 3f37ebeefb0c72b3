"""Galerkin's method on a mesh whose cells are shared among the ranks of an MPI communicator."""
