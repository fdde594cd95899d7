"""What designs are worth: designs and draws go in, and a table of values comes out."""
