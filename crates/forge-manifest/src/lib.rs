//! Reads forge.toml into typed values with source spans.
