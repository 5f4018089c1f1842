"""Problem files, tables, case folders, SMPS and saved results."""
