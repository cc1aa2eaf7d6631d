"""A local cluster with the operator, on a fast clock."""
