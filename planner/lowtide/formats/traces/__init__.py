"""One reader for each way of listing jobs."""
