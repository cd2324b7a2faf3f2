//! Parses Ninja's language. Its manual, and where that is silent its behaviour, are the specification.

mod dyndep;
mod lexer;
mod parser;
#[cfg(test)]
mod tests;
