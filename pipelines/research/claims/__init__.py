"""What a paper's file is written with, and what turns it into a table of claims and figures."""
