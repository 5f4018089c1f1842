"""Problem files, tables, `case.toml`, SMPS, MPS and TNTP. No format knows a domain."""
