//! Turns the trace of a command into dependencies that can be checked again, in this checkout or in another.
//!
//! `forge-trace` gives absolute paths. `select` drops those that are no inputs, `portable` decides how to name the
//! rest, and `input` stores and hashes them.

mod environment;
mod input;
mod portable;
mod searches;
mod select;
mod test_inputs;

pub(crate) use environment::{
    PATH_VARIABLES, UserEnvironment, check_tracing, check_tracing_is_wanted,
};
pub(crate) use input::TracedInput;
pub(crate) use portable::Checkout;
pub(crate) use select::TracedCommand;
pub use test_inputs::TestInputs;
