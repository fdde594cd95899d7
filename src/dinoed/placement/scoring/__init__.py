"""Designs and samples go in, and a table of values comes out; and the one way in which tables are compared."""
