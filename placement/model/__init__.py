"""The one problem model: its types, its files, its checker, and the actions between two plans."""
