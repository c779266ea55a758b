"""The exact model: PuLP, solved by HiGHS."""
