"""Modules that take the place of plain ones in a build, for what mypyc has a quicker means to."""
