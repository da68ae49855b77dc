"""The line nodes' side of each rule."""
