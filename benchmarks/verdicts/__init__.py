"""The parts of the judge's benchmark: seeded problems, their true answers, and dinoed's verdicts beside those."""
