"""What nodes do with packets. A protocol is its records, its handlers, and a `Setup`."""
