"""Random linear network coding, with recoding at the relays."""
