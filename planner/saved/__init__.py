"""Plans as JSON documents, both ways. docs/json.md describes them."""
