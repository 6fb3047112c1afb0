"""Test generated code against the graph's own log joint. Nothing here reads the compiler."""
