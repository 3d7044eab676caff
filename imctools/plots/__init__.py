"""Results to figures. Importing a module here registers its plots."""
