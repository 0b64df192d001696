"""Routes that repair their own losses: what `rlnc`, `sliding-window` and `arq` have in common."""
