"""The one way in for a user's files: bytes, text, tables, numbers, times, units, JSON, YAML and XML.

Every file passes through `content`, which unpacks and decodes it. After that there are two paths:

- Bulk data, such as traffic, becomes a `table.Table` of Arrow columns, which `numbers` and `times` parse at once.
- A small file, such as a list of servers, becomes a `source.Source`, and then a `sheet.Sheet` of rows or a dataclass.
  This path loads neither pandas nor Arrow, and raises the error class that its caller chooses.
"""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that reading a problem need not wait for pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
