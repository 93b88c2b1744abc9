"""A reader for the small part of MATLAB in which MATPOWER cases are written.

Nothing of a file is ever run. The reader knows assignments, arithmetic on matrices,
indexing and a few functions, computes those itself, and refuses everything else.
"""
