"""What a run measured: the result, its read-out, its verdict and its exports."""
