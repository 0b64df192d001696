"""What protocols are made of: the decoder, a fixed code's dataflow, link ARQ, and the handover."""
