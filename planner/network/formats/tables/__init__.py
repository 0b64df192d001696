"""Rows and columns as people save them, in text files and in workbooks."""
