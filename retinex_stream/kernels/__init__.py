"""Array in, array out. Compiled loops that know nothing of options or I/O."""
