"""The certificate. It starts from a bare point, and trusts nothing that the search believed."""
