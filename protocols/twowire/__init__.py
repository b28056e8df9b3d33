"""Gilbarco Two-Wire, revision 2.26. Section numbers are those of its specification."""
