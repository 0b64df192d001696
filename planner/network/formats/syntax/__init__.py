"""What several formats are written in: lines of fields, XML, JSON and the DOT language."""
