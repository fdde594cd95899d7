"""PEST's control files, Jacobians and uncertainty files.

Only the rare binary layouts are left to pyEMU: importing it, with pandas and Matplotlib, takes over 2 s, which is more
than choosing the wells does. Nor does pyEMU 1.4 do the same job on text:

- `Pst` fails on 1.0D2, on a byte-order mark, and on a parameter with "tied" in its name.
- `Matrix.from_ascii` reads 1.0D-2 as 0, without a word.
- `Cov.from_uncfile` refuses parameter_list_file, and joins all blocks into one dense matrix.
"""
