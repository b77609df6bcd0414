"""PSS/E power flow cases: RAW of versions 32 to 35, and RAWX."""
