"""A result in three dimensions: its model, the PyVista window, and glTF."""
