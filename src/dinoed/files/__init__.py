"""Users' files, and the formats that dinoed itself stores."""
