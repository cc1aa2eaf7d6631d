"""Everything that is derived from a definition in Python: CRDs, schemas, the dashboard and the reference pages."""
