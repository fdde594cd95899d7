"""A design study, stage by stage: simulate, search, score, verify, account."""
