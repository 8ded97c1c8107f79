"""The loop without a clock: the fastest where the rate is flat and no jump is anchored."""
