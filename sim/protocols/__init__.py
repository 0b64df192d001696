"""What nodes do with packets. Each folder is one `sim.engine.protocol.Protocol`."""
