"""SBML files, written out as model files. Internal."""

SBML_SUFFIXES = (".xml", ".sbml")
