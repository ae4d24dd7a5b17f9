"""Work that a bench does block by block. Nothing here does I/O."""
