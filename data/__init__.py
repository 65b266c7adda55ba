"""The close file's schema, the regulatory parameters and the sample company."""
