"""Curves in unordered points: seeds grow into pieces, pieces are linked, and each chain is fitted."""
