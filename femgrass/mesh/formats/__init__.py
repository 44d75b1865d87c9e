"""File formats. meshio parses them; the glue here mends what it would misread, drop or hang on."""
