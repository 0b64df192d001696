"""The clock, the links and the meter. It knows no protocol, and never sees a linear program."""
