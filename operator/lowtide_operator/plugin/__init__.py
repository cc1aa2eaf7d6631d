"""`kubectl lowtide`."""
