"""Everything compiled. Internal to episweep: arrays in, arrays out, no stable interface."""
