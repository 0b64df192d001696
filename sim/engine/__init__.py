"""The packet engine: links, nodes and measurement. It never sees a linear program."""
