"""Units, as the headers of tables state them."""

PROJECT_THEM = "Latitude and longitude must first be projected to the coordinates and units of the mesh."
