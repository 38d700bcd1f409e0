"""The schemas and queries that BENU runs. Private to benu_core."""
