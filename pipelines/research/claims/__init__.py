"""This package has what a paper's file is written with, and turns that file into tables and figures."""
