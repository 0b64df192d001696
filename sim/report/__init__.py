"""Pictures of plans, and the HTML report."""
