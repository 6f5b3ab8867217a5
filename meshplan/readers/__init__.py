"""Files and servers in, plain tables and meshes out."""
