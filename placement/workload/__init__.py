"""From named traffic series to problems: which nodes a series joins, and which chain it passes."""
