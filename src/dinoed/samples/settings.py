"""How many samples there are of each kind."""

from dinoed.problems.settings import FullPath
from dinoed.schema import Count, Natural, Schema, Several


class DataSettings(Schema):
    train: Several = 1024
    validation: Count = 64
    test: Natural = 1024
    basis: Count = 64
    seed: Natural = 0
    hippyflow: FullPath | None = None
