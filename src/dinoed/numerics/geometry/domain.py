"""Where a field lives, and where sensors may be."""

from dinoed.numerics.geometry.cells import CellGrid
from dinoed.numerics.geometry.mesh import Mesh

# Both have `dim`, `holds` and `why_outside`, and `points`, at which a field has its values.
Domain = Mesh | CellGrid
