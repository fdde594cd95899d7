"""The figures, pictures and warnings of a design, gathered once the judge has decided."""
