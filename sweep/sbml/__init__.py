"""SBML files, written out as model files. Internal."""
