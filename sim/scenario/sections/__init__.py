"""Each section of a scenario: its keys, what they build, and how it is written back."""
