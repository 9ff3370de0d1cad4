"""The seam to asyncua: decoding, server set-up, and every use of its internals."""
