"""Running an external program for one design, in a folder of its own."""
