"""Plans network-coded multicast: rates, flows, whole streams and linear codes."""
