"""The one way in for a user's files: bytes, text, tables, numbers, times, units, JSON, YAML and XML."""
