//! Finds compilers and linkers, and spells their command lines.
