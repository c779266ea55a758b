"""SHIM: these names are in `pipelines.runs.folder`."""

from pipelines.runs.folder import condition_of, digest_of, listed_by, read_facts  # SHIM

__all__ = ["condition_of", "digest_of", "listed_by", "read_facts"]
