"""What nodes do with packets. A protocol is its records, its handlers for the engine, and a `Setup`."""
