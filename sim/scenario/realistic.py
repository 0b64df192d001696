"""`simulation.realistic`: a preset of other keys, which any of them overrides."""

from typing import Any

from sim.scenario.document import Document, Flag

PRESET = {
    "simulation.header": "32",  # IPv4, UDP, and a sequence number of four bytes
    "coding.feedback": "packets",
    "network.defaults.jitter": "0.1 ms",
    "planning.headroom": "3%",
}


def apply_preset(document: Document) -> None:
    """Set each of the preset's keys that the document leaves out."""
    for key, value in PRESET.items():
        held: Any = document.root
        for step in key.split("."):
            held = held.get(step) if isinstance(held, dict) else None
        if not held:
            document.override(key, Flag("simulation.realistic", value))
