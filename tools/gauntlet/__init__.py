"""Random ordinary studies, each judged against its own data before deletion. Only the public library is used."""
